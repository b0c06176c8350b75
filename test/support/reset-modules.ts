// Test files share a process, so that libraries are loaded once. Each still gets its own copy of our modules.
import { vi } from 'vitest';
import { workerLog } from './worker-log';

workerLog.length = 0;
vi.resetModules();

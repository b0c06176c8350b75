import { defineConfig } from 'vitest/config';

const env = {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  ORT_DISABLE_TELEMETRY: '1',
};

/** The tests of one folder. Its files share processes, since loading the libraries takes longer than most tests. */
function project(name: string, { setupFiles = [] as string[], ...settings }) {
  const include = [`test/${name}/**/*.test.ts`];
  const shared = { env, isolate: false, setupFiles: ['test/support/restore-globals.ts', ...setupFiles] };
  return { test: { name, include, ...shared, ...settings } };
}

export default defineConfig({
  test: {
    // Tests of whole jobs often wait for servers.
    maxWorkers: 3,
    projects: [
      project('unit', { testTimeout: 30_000 }),
      project('random', { testTimeout: 240_000 }),
      project('servers', {
        globalSetup: 'test/support/global-setup.ts',
        setupFiles: ['test/support/reset-modules.ts'],
        testTimeout: 240_000,
        hookTimeout: 240_000,
      }),
    ],
  },
});

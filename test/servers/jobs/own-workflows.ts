import { proxyActivities } from '@temporalio/workflow';

export * from '../../../dist/workflows/index.js';

export function greeting(name: string) {
  return proxyActivities({ startToCloseTimeout: '1 minute' }).greet(name);
}

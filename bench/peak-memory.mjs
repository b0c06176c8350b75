import { readFileSync } from 'node:fs';

/** This process's own peak. On Linux, `maxRSS` starts at what the parent held. */
export function peakKB() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
}

import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { hasApt, unpackDebs } from '../../src/dev/debian';
import { Ports } from '../../src/dev/ports';
import { cachedTool } from '../../src/dev/tools';

export const canFetchPrometheus = hasApt();

/** A real Prometheus that scrapes `target`, and the manual's alert rules. `folder` is a `commandFolder`. */
export async function startPrometheus(folder, target: string) {
  const installed = await cachedTool('prometheus-debian', (to) => unpackDebs(to, ['prometheus']));
  const promtool = async (...args: string[]) =>
    (await promisify(execFile)(join(installed, 'usr/bin/promtool'), args, { cwd: folder.dir })).stdout;

  const [, rules] = /```yaml\n(.*?)```/s.exec(readFileSync(resolve(__dirname, '../../docs/monitoring.md'), 'utf8'));
  writeFileSync(join(folder.dir, 'rules.yaml'), rules);
  await promtool('check', 'rules', 'rules.yaml');

  const scrape = { job_name: 'worker', scrape_interval: '1s', static_configs: [{ targets: [target] }] };
  const config = folder.write('prometheus.yaml', { scrape_configs: [scrape] });
  const address = `127.0.0.1:${await new Ports({}).take('metrics')}`;
  const flags = [`--config.file=${config}`, `--web.listen-address=${address}`];
  await folder.launch(join(installed, 'usr/bin/prometheus'), flags).says(/ready to receive/);

  /** The alerts whose condition holds, now or after some minutes in which nothing more happens. */
  return async function alerts(minutesLater = 0): Promise<string[]> {
    const time = `--time=${Math.floor(Date.now() / 1000) + 60 * minutesLater}`;
    const holding = [];
    for (const { alert, expr } of parse(rules).groups[0].rules) {
      const found = JSON.parse(await promtool('query', 'instant', '-o', 'json', time, `http://${address}`, expr));
      for (const { metric } of found) holding.push(`${alert} ${metric.job_name}`);
    }
    return holding;
  };
}

// Keeps the results, and writes the tables and the chart of docs/performance.md from them.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { drawChart } from './chart.mjs';
import { GOALS } from './goals.mjs';

const RESULTS = new URL('results.json', import.meta.url);
const PAGE = new URL('../docs/performance.md', import.meta.url);
const CHART = new URL('../docs/performance.svg', import.meta.url);
const TABLES = /(<!-- results -->\n).*(<!-- end of results -->)/s;

class NotMeasured extends Error {}

export function loadResults() {
  return existsSync(RESULTS) ? JSON.parse(readFileSync(RESULTS, 'utf8')) : {};
}

export function keepLine(name, line) {
  const results = { ...loadResults(), [name]: line };
  writeFileSync(RESULTS, `${JSON.stringify(results, null, 2)}\n`);
  const page = readFileSync(PAGE, 'utf8').replace(TABLES, (_, start, end) => `${start}${tables(results)}\n${end}`);
  writeFileSync(PAGE, page);
  writeFileSync(CHART, drawChart(judge(results).flatMap(({ bar }) => bar ?? [])));
}

const cellsOf = ({ work, ours, against = '', result = '' }) => [work, ours, against, result];

/** For the terminal. The page has the figures alone. */
export function goalsTable(results) {
  const rows = judge(results).map((each) => [...cellsOf(each), each.goal, each.isMet ? 'yes' : 'NO']);
  return table(['Work', 'Ours', 'Against', 'Result', 'Goal', 'Met'], rows);
}

function tables(results) {
  return [
    machines(results),
    table(['Work', 'Ours', 'Against', 'Result'], judge(results).map(cellsOf)),
    ...fewRounds(results),
    "The worker's own figures:",
    table(['Run', 'Rows', 'Range of times', 'CPU a row', 'Peak memory', 'Longest stall', 'Verifying'], usage(results)),
  ].join('\n\n');
}

/** Lines are run one by one, so they may come from several machines; the two sides of a ratio never do. */
function machines(results) {
  const linesOn = new Map();
  for (const [line, { machine, date }] of Object.entries(results)) {
    const where = `${machine}, on ${date}`;
    linesOn.set(where, [...(linesOn.get(where) ?? []), `\`${line}\``]);
  }
  const sentence = ([where, lines]) => `Measured on ${where}${linesOn.size > 1 ? `: ${lines.join(', ')}` : ''}.`;
  return [...linesOn].map(sentence).join('\n');
}

function fewRounds(results) {
  const few = Object.entries(results).flatMap(([line, { runs }]) => {
    const short = Object.keys(runs).filter((who) => runs[who].length < 3);
    return short.length === Object.keys(runs).length ? `\`${line}\`` : short.map((who) => `\`${who}\` in \`${line}\``);
  });
  return few.length > 0 ? [`These had fewer than three rounds: ${few.join(', ')}.`] : [];
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The goals whose lines have been run. */
function judge(results) {
  const of = (contender, figure = 'seconds') => {
    const [line, who] = contender.split('.');
    if (!results[line]?.runs[who]) throw new NotMeasured();
    return median(results[line].runs[who].map((run) => run[figure]));
  };
  return GOALS.flatMap((goal) => {
    try {
      return goal(of);
    } catch (error) {
      if (error instanceof NotMeasured) return [];
      throw error;
    }
  });
}

function usage(results) {
  const whole = (value) => Math.round(value).toLocaleString('en-US');
  return Object.entries(results).flatMap(([line, { runs }]) =>
    Object.entries(runs)
      .filter(([, [first]]) => first.peakMB)
      .map(([who, rounds]) => {
        const all = (figure) => rounds.map((run) => run[figure]);
        const [{ rows, phases }] = rounds;
        const microseconds = (1e6 * median(all('cpuSeconds'))) / rows;
        return [
          who === 'ours' ? line : `${line}, ${who}`,
          whole(rows),
          `${Math.min(...all('seconds')).toFixed(1)} to ${Math.max(...all('seconds')).toFixed(1)} s`,
          // A run that idles, or reads next to none of its rows, has no such figure.
          rows > 1 && microseconds >= 1 ? `${whole(microseconds)} µs` : '',
          `${whole(Math.max(...all('peakMB')))} MB`,
          `${whole(Math.max(...all('delayMs')))} ms`,
          phases?.verify ? `${median(all('phases').map(({ verify }) => verify)).toFixed(1)} s` : '',
        ];
      }),
  );
}

function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

import type { Counts, Phase, Reject, Report, TransformReport } from '../../job/report';
import { duration, number } from '../format';
import { PHASE_TITLES } from '../progress';
import { describeOutcome, describeTransform, notableCounts } from '../summary';
import { curves } from './curves';
import { type Html, html } from './html';
import { figures, page, warningList } from './page';

export interface PageContent {
  id: string;
  state: string;
  startedAt: Date;
  counts?: Counts;
  /** Of a job that succeeded. */
  report?: Report;
  /** Of one that did not. */
  error?: string;
  rejects: Reject[];
}

export function reportPage({ id, state, startedAt, counts, report, error, rejects }: PageContent): string {
  const body = html`<h1>${id}</h1>
<small>${state}; started ${startedAt.toUTCString()}</small>
${report && html`<p>${describeOutcome(report)}</p>`}
${error && html`<p class="problem">${error}</p>`}
${counts && figures(notableCounts(counts))}
${report && [warningList(report.warnings), phases(report), report.transforms.map(transform)]}
${rejects.length > 0 && rejectedRows(rejects, counts?.rejected ?? 0)}`;
  return page(`${id}: ${state}`, body);
}

function phases({ secondsByPhase }: Report): Html {
  const longest = Math.max(...Object.values(secondsByPhase), 0.001);
  const rows = (Object.entries(PHASE_TITLES) as [Phase, string][]).map(([phase, title]) => {
    const seconds = secondsByPhase[phase];
    if (seconds === undefined) return undefined;
    const width = ((100 * seconds) / longest).toFixed(1);
    return html`<tr><th>${title}</th><td>${duration(seconds)}</td><td><div style="width: ${width}%"></div></td></tr>`;
  });
  return html`<h2>Time by phase</h2><table class="phases">${rows}</table>`;
}

function transform(step: TransformReport): Html | false {
  const facts = describeTransform(step);
  return facts !== '' && html`<h2>Transform: ${step.type}</h2><p>${facts}</p>${curves(step)}`;
}

function rejectedRows(rejects: Reject[], total: number): Html {
  const rows = rejects.map(
    ({ key, field, reason, row }) =>
      html`<tr><td>${key ?? '(none)'}</td><td>${field}</td><td>${reason}</td><td><code>${JSON.stringify(row)}</code></td></tr>`,
  );
  return html`<h2>Rejected rows</h2>
${total > rejects.length && html`<p>The first ${rejects.length} of ${number(total)}. <code>temporal-milvus rejects</code> prints more.</p>`}
<table class="rejects"><tr><th>Key</th><th>Field</th><th>Reason</th><th>Row</th></tr>${rows}</table>`;
}

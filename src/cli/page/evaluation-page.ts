import type { ComparedQuery, Evaluation, Result } from '../../job/evaluation';
import { describeQueries, figuresBySide, score, signed, worstTitle } from '../evaluation';
import { percent } from '../format';
import { type Html, html } from './html';
import { figures, page, warningList } from './page';

export function evaluationPage(name: string, evaluation: Evaluation): string {
  const { sides, overlap, scoreShift, indexRecall, worst, warnings } = evaluation;
  const headline: [string, string][] =
    overlap === undefined
      ? [['Recall of the index', percent(indexRecall!.collection)]]
      : [
          ['Overlap of the top 10', percent(overlap)],
          ['Shift of the first score', signed(scoreShift!)],
        ];
  const [names, ...rows] = figuresBySide(evaluation);
  const titles = sides.against ? [sides.collection.name, sides.against.name] : ['The index', 'Exact search'];
  const body = html`<h1>Evaluation of ${name}</h1>
<small>${describeQueries(evaluation)}</small>
${figures(headline)}
<table class="compared"><tr>${names!.map((each) => html`<th>${each}</th>`)}</tr>
${rows.map(([title, ...cells]) => html`<tr><th>${title}</th>${cells.map((each) => html`<td>${each}</td>`)}</tr>`)}</table>
${warningList(warnings)}
${worst.length > 0 && html`<h2>${worstTitle(evaluation)}</h2><small>Rows that only one side returns are marked.</small>`}
${worst.map((query) => sideBySide(query, titles))}`;
  return page(`Evaluation of ${name}`, body);
}

function sideBySide({ query, overlap, collection: left, against, exact }: ComparedQuery, titles: string[]): Html {
  const right = (against ?? exact)!;
  const cell = (result: Result | undefined, others: Result[], mark: string) => {
    if (!result) return html`<td></td>`;
    const isShared = others.some(({ key }) => key === result.key);
    return html`<td class="${!isShared && mark}"><small>${score(result.score)} · ${result.key}</small> ${result.text}</td>`;
  };
  const [lost, gained] = against ? ['lost', 'gained'] : ['gained', 'lost'];
  const rows = Array.from(
    { length: Math.max(left.length, right.length) },
    (_, rank) => html`<tr>${cell(left[rank], right, lost)}${cell(right[rank], left, gained)}</tr>`,
  );
  return html`<h3>${query} <small>${percent(overlap)} shared</small></h3>
<table class="compared"><tr>${titles.map((title) => html`<th>${title}</th>`)}</tr>${rows}</table>`;
}

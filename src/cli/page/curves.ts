import type { TransformReport } from '../../job/report';
import { percent } from '../format';
import { type Html, html } from './html';

const PLOT = { left: 48, right: 780, top: 24, bottom: 250 };
const SERIES = [
  { key: 'explainedVariance', title: 'Variance kept' },
  { key: 'recall', title: 'Recall@10' },
] as const;

/** PCA's variance and recall against the dimension, which is on a logarithmic scale. */
export function curves({ curve = [], dim: chosen }: TransformReport): Html | undefined {
  const points = curve.toSorted((a, b) => a.dim - b.dim);
  if (points.length < 2) return undefined;
  const { left, right, top, bottom } = PLOT;
  const [least, most] = [points[0]!.dim, points.at(-1)!.dim];
  const x = (dim: number) => Math.round(left + ((right - left) * Math.log(dim / least)) / Math.log(most / least));
  const y = (share: number) => Math.round(bottom - (bottom - top) * share);

  const grid = [0, 0.25, 0.5, 0.75, 1].map(
    (share) => html`<path class="grid" d="M${left} ${y(share)}H${right}"/>
      <text x="${left - 8}" y="${y(share) + 4}" text-anchor="end">${share * 100}%</text>`,
  );
  const labels = points
    .filter(({ dim }, index) => index === points.length - 1 || x(points[index + 1]!.dim) - x(dim) > 28)
    .map(({ dim }) => html`<text x="${x(dim)}" y="${bottom + 18}" text-anchor="middle">${dim}</text>`);
  const lines = SERIES.map(
    ({ key, title }) => html`<g class="${key}">
      <polyline points="${points.map((point) => `${x(point.dim)},${y(point[key])} `)}"/>
      ${points.map(
        (point) => html`<circle cx="${x(point.dim)}" cy="${y(point[key])}" r="4">
          <title>${title} at ${point.dim}: ${percent(point[key])}</title></circle>`,
      )}</g>`,
  );
  const mark =
    chosen !== undefined &&
    html`<path class="chosen" d="M${x(chosen)} ${top}V${bottom}"/>
      <text x="${x(chosen)}" y="${top - 10}" text-anchor="middle">chosen</text>`;

  return html`<figure>
    <svg viewBox="0 0 810 276" role="img" aria-label="Variance and recall by dimension">${[grid, labels, mark, lines]}</svg>
    <figcaption>${SERIES.map(({ key, title }) => html`<span class="${key}">● ${title}</span> `)} by dimension</figcaption>
  </figure>`;
}

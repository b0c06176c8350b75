import { html } from './html';

export const style = html`<style>
  :root { color-scheme: light dark; --faint: #6b7280; --line: #8884; --blue: #2f6fed; --orange: #d9730d; }
  @media (prefers-color-scheme: dark) { :root { --faint: #9ca3af; --blue: #6ea0ff; } }
  body { font: 15px/1.5 system-ui, sans-serif; max-width: 860px; margin: 2.5rem auto; padding: 0 1rem; }
  h1 { margin: 0; font-size: 1.7rem; }
  h2 { margin: 2.2rem 0 0.6rem; font-size: 1.1rem; }
  h1, p, li, td { overflow-wrap: anywhere; }
  small, dt, th, figcaption { color: var(--faint); }
  .problem { white-space: pre-wrap; border-left: 4px solid #dc2626; padding: 0.3rem 1rem; }
  dl { display: flex; flex-wrap: wrap; gap: 0.75rem; margin: 1.5rem 0; }
  dl div { flex: 1; border: 1px solid var(--line); border-radius: 8px; padding: 0.6rem 1rem; }
  dd { margin: 0; font-size: 1.5rem; font-weight: 600; }
  table { width: 100%; border-collapse: collapse; }
  th, td { padding: 0.35rem 1rem 0.35rem 0; text-align: left; vertical-align: top; }
  th { font-weight: normal; white-space: nowrap; }
  .phases td { white-space: nowrap; }
  .phases td:last-child { width: 100%; vertical-align: middle; }
  .phases div { height: 12px; min-width: 2px; border-radius: 3px; background: var(--blue); }
  .rejects td { border-top: 1px solid var(--line); min-width: 4rem; }
  h3 { margin: 1.8rem 0 0.3rem; font-size: 1rem; overflow-wrap: anywhere; }
  h3 small { font-weight: normal; }
  .compared { table-layout: fixed; }
  .compared th { white-space: normal; overflow-wrap: anywhere; }
  .compared th, .compared td { padding: 0.3rem 0.6rem; border-bottom: 1px solid var(--line); }
  .lost { background: #d9730d22; box-shadow: inset 3px 0 var(--orange); }
  .gained { background: #2f6fed1c; box-shadow: inset 3px 0 var(--blue); }
  code { font-size: 0.85em; }
  figure { margin: 0; }
  figcaption { text-align: center; }
  svg text { fill: var(--faint); font-size: 12px; }
  svg polyline { fill: none; stroke: currentColor; stroke-width: 2; }
  svg circle { fill: currentColor; }
  .grid { stroke: var(--line); }
  .chosen { stroke: var(--faint); stroke-dasharray: 4; }
  .explainedVariance { color: var(--blue); }
  .recall { color: var(--orange); }
</style>`;

import { writeFile } from 'node:fs/promises';
import { JobError } from '../../job/errors';
import { type Html, html } from './html';
import { style } from './style';

/** One page that needs no other file and runs no script. */
export function page(title: string, body: Html): string {
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title>
${style}
${body}
</html>
`.text;
}

export function warningList(warnings: string[]): Html | false {
  return warnings.length > 0 && html`<h2>Warnings</h2><ul>${warnings.map((each) => html`<li>${each}</li>`)}</ul>`;
}

export function figures(named: [name: string, value: string][]): Html {
  return html`<dl>${named.map(([name, value]) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>`;
}

export async function writePage(file: string, content: string): Promise<void> {
  await writeFile(file, content).catch(({ code }) => {
    throw new JobError('BadInput', `${file} cannot be written (${code}). Name another with --file.`);
  });
}

class Html {
  constructor(readonly text: string) {}
}

export type { Html };

type Part = Html | string | number | false | undefined | Part[];

/** Markup in which every value is escaped, unless it is itself the result of `html`. */
export function html(markup: TemplateStringsArray, ...parts: Part[]): Html {
  return new Html(String.raw({ raw: markup }, ...parts.map(render)));
}

function render(part: Part): string {
  if (part instanceof Html) return part.text;
  if (Array.isArray(part)) return part.map(render).join('');
  if (part === false || part === undefined) return '';
  return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

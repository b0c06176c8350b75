// The YAML that messages offer as a remedy. It must still mean the same once it is pasted, whatever a column is called.

import type { FieldOverride } from './sinks';

const PLAIN = /^(?!(true|false|null|yes|no|on|off)$)[A-Za-z_]\w*$/i;

export function yamlName(name: string): string {
  return PLAIN.test(name) ? name : JSON.stringify(name);
}

/** `schema: { price: { type: Double } }`, in backticks. The values of the overrides are given as YAML. */
export function schemaYaml(...fields: [name: string, override: { [Key in keyof FieldOverride]?: unknown }][]): string {
  const settings = (override: object) => Object.entries(override).map(([key, value]) => `${key}: ${value}`);
  const entries = fields.map(([name, override]) => `${yamlName(name)}: { ${settings(override).join(', ')} }`);
  return `\`schema: { ${entries.join(', ')} }\``;
}

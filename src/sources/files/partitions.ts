import type { Data } from 'apache-arrow';
import { take } from '../../data/batches';
import type { Column } from '../../data/columns';
import { dataFromAnyValues } from '../../data/from-rows';
import { percentDecoded } from '../../net/http';
import type { StoredFile } from '../../storage/store';

const NULL = '__HIVE_DEFAULT_PARTITION__';
const INTEGER = /^(0|-?[1-9]\d{0,17})$/;

/** The columns that Hive and Spark keep in folder names, such as `year=2024/`. */
export interface Partitioning {
  /** Only folders below this one count. */
  base: string;
  columns: Column[];
}

function valuesOf(base: string, { key }: StoredFile): Map<string, string | null> {
  const folders = key.slice(base.length).split('/').slice(0, -1);
  const pairs = folders.map((folder) => /^([^=]+)=(.*)$/.exec(folder)).filter((pair) => pair !== null);
  return new Map(
    pairs.map(([, name, value]) => [percentDecoded(name!), value === NULL ? null : percentDecoded(value!)]),
  );
}

export function partitioningOf(base: string, files: StoredFile[]): Partitioning {
  const all = files.map((file) => valuesOf(base, file));
  const columns = [...new Set(all.flatMap((values) => [...values.keys()]))].map((name): Column => {
    const values = all.map((each) => each.get(name) ?? null).filter((value) => value !== null);
    const isInteger = values.length > 0 && values.every((value) => INTEGER.test(value));
    return { name, type: isInteger ? 'Int64' : 'VarChar', nullable: values.length < files.length };
  });
  return { base, columns };
}

/** The partition columns of `rows` rows of a file. */
export function partitionData({ base, columns }: Partitioning, file: StoredFile, rows: number): [string, Data][] {
  const values = valuesOf(base, file);
  return columns.map((column) => [
    column.name,
    take(dataFromAnyValues(column, [values.get(column.name)]), new Int32Array(rows)),
  ]);
}

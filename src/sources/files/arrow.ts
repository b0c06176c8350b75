import { Schema } from 'apache-arrow';
import type { Column } from '../../data/columns';
import { batchFromArrow, columnsFromArrow, withJsonMarked } from '../../data/from-arrow';
import { openArrowFile } from '../../formats/arrow-read';
import type { StoredFile } from '../../storage/store';
import { namedRangeOf, rangeField, withRange } from './pandas-index';
import { type Reader, type ReaderContext, withFileColumns, withNames } from './reader';
import { staging } from './staging';

type Opened = Awaited<ReturnType<typeof openArrowFile>>;

/** A batch in such a file may be of any size and may need earlier ones' dictionaries, so the rows are staged. */
export function arrowReader(context: ReaderContext): Reader<string> {
  const { store, earlier } = context;
  let columns: Column[] = [];

  async function* open(file: StoredFile) {
    yield await openArrowFile(store, file);
  }

  async function* blocks(file: StoredFile, opened: AsyncIterable<Opened>) {
    for await (const { schema, rows, batches } of opened) {
      const range = namedRangeOf(schema, rows);
      const own = columnsFromArrow(range ? new Schema([...schema.fields, rangeField(range)]) : schema);
      const { columns: wider, names } = withFileColumns(columns, earlier, own, store.url(file.key));
      columns = wider;
      let first = 0;
      for await (const stored of batches()) {
        const batch = batchFromArrow(range ? withRange(stored, range, first) : stored, own);
        first += batch.numRows;
        const length = (file.size * batch.numRows) / rows;
        yield { batch: withNames(withJsonMarked(batch, own), names), bad: [], length };
      }
    }
  }

  return {
    ...staging(context, { open, blocks, warn() {} }),
    findings: () => ({ columns, warnings: [] }),
    conform: (batch, findings) => batchFromArrow(batch, findings.columns),
  };
}

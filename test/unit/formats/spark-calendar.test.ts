import { createRequire } from 'node:module';
import * as arrow from 'apache-arrow';
import { expect, test } from 'vitest';
import { dateText, timestampText } from '../../../src/data/times';
import { calendarFixOf } from '../../../src/formats/parquet/spark-calendar';
import { openParquetBytes } from '../../../src/formats/parquet-read';

const parquet = createRequire(import.meta.url)('parquet-wasm/node');

/** Days since 1970 as the Julian calendar counts them, from the tables of Julian day numbers. */
const LEGACY_DAYS = {
  '0001-01-01': 1_721_424 - 2_440_588,
  '1000-01-01': 2_086_308 - 2_440_588,
  '1066-10-14': 2_110_701 - 2_440_588,
  '1582-10-04': 2_299_160 - 2_440_588,
  '1582-10-15': 2_299_161 - 2_440_588,
  '2024-02-29': 19_782,
};
const DATES = Object.keys(LEGACY_DAYS);
const days = Object.values(LEGACY_DAYS);
const sparkKeys = (keys) => Object.entries(keys).map(([key, value]) => [`org.apache.spark.${key}`, value]);

function table() {
  const midnights = () => BigInt64Array.from(days, (day) => BigInt(day) * 86_400_000_000n);
  const day = () => arrow.makeData({ type: new arrow.DateDay(), data: Int32Array.from(days) });
  const type = new arrow.Struct([new arrow.Field('day', new arrow.DateDay())]);
  return new arrow.Table({
    day: arrow.makeVector(day()),
    nested: arrow.makeVector(arrow.makeData({ type, length: days.length, children: [day()] })),
    time: arrow.makeVector({ type: new arrow.TimestampMicrosecond('UTC'), data: midnights() }),
    local: arrow.makeVector({ type: new arrow.TimestampMicrosecond(), data: midnights() }),
  });
}

function datesIn({ data }) {
  const [day, nested, time, local] = data.children;
  const ofTimes = ({ values }) => Array.from(values, (ticks) => timestampText(ticks, 6).replace(/T[0:.]+$/, ''));
  const ofDays = ({ values }) => Array.from(values, (value) => dateText(value));
  return { day: ofDays(day), nested: ofDays(nested.children[0]), time: ofTimes(time), local: ofTimes(local) };
}

async function readWith(keys) {
  const properties = new parquet.WriterPropertiesBuilder().setKeyValueMetadata(new Map(sparkKeys(keys))).build();
  const bytes = parquet.writeParquet(parquet.Table.fromIPCStream(arrow.tableToIPC(table(), 'stream')), properties);
  for await (const batch of (await openParquetBytes(bytes, 'dates.parquet')).read()) return datesIn(batch);
}

const asStored = datesIn(table().batches[0]);

test.each([{ version: '2.4.8' }, { version: '3.5.1', legacyDateTime: '' }])(
  'a file that Spark marked with %o has the dates that Spark wrote',
  async (keys) => {
    expect(asStored.day[0]).toBe('0000-12-30');
    expect(await readWith(keys)).toEqual({ day: DATES, nested: DATES, time: DATES, local: asStored.local });
  },
);

test.each([{}, { version: '3.0.0' }, { version: '10.0.0' }])('a file marked with %o is read as it is', async (keys) => {
  expect(await readWith(keys)).toEqual(asStored);
});

test.each([{ version: '3.0.3' }, { version: '3.5.1', legacyINT96: '' }])('%o moves INT96 times alone', (keys) => {
  const [batch] = table().batches;
  calendarFixOf({ keys: sparkKeys(keys).map(([key, value]) => ({ key, value })), schema: [{ type: 3 }] })(batch);
  expect(datesIn(batch)).toEqual({ ...asStored, time: DATES });
});

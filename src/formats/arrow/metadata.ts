/** apache-arrow follows every count in a message, and a damaged one without end. So they are checked here first. */

import { Message, MessageHeader, type Schema } from 'apache-arrow';
import { DictionaryBatch } from 'apache-arrow/fb/dictionary-batch';
import type { Field } from 'apache-arrow/fb/field';
import { Footer as RawFooter } from 'apache-arrow/fb/footer';
import { Message as RawMessage } from 'apache-arrow/fb/message';
import { RecordBatch } from 'apache-arrow/fb/record-batch';
import { Schema as RawSchema } from 'apache-arrow/fb/schema';
import { Timestamp } from 'apache-arrow/fb/timestamp';
import { Type } from 'apache-arrow/fb/type';
import { Union } from 'apache-arrow/fb/union';
import { Footer } from 'apache-arrow/ipc/metadata/file';
import { ByteBuffer } from 'flatbuffers';
import { MAX_JSON_DEPTH } from '../../data/json';

export const damaged = () => new Error('its metadata is damaged');

/** Lets a flatbuffer have no more entries and text than its bytes could hold. Reading a string spends its length. */
class Budget extends ByteBuffer {
  private left = 4 * this.capacity();

  spend(count: number): number {
    this.left -= count;
    if (count < 0 || this.left < 0) throw damaged();
    return count;
  }

  override __string(...args: Parameters<ByteBuffer['__string']>) {
    const [offset] = args;
    this.spend(this.readInt32(offset + this.readInt32(offset)));
    return super.__string(...args);
  }
}

export function decodeMessage(bytes: Uint8Array): Message {
  const budget = new Budget(bytes);
  const message = RawMessage.getRootAsMessage(budget);
  checkKeys(message, budget);
  const type: number = message.headerType();
  if (type === MessageHeader.Schema) checkSchema(message.header(new RawSchema()), budget);
  else if (type === MessageHeader.RecordBatch) checkBatch(message.header(new RecordBatch()), budget);
  else if (type === MessageHeader.DictionaryBatch) checkBatch(message.header(new DictionaryBatch()).data(), budget);
  else throw damaged();
  return Message.decode(bytes);
}

/** A file's schema, and where its messages start: those of dictionaries first. */
export function decodeFooter(bytes: Uint8Array): { schema: Schema; starts: number[] } {
  const budget = new Budget(bytes);
  const raw = RawFooter.getRootAsFooter(budget);
  checkSchema(raw.schema()!, budget);
  budget.spend(16 * raw.dictionariesLength());
  budget.spend(16 * raw.recordBatchesLength());
  const footer = Footer.decode(bytes);
  const blocks = [...footer.dictionaryBatches(), ...footer.recordBatches()];
  return { schema: footer.schema, starts: blocks.map(({ offset }) => offset) };
}

function checkSchema(schema: RawSchema, budget: Budget): void {
  if (schema.endianness() !== 0) throw new Error('it is big-endian');
  checkKeys(schema, budget);
  const count = budget.spend(schema.fieldsLength());
  for (let at = 0; at < count; at++) checkField(schema.fields(at)!, budget, 1);
}

function checkField(field: Field, budget: Budget, depth: number): void {
  if (depth > MAX_JSON_DEPTH) throw damaged();
  field.name();
  checkKeys(field, budget);
  if (field.typeType() === Type.Timestamp) field.type(new Timestamp()).timezone();
  if (field.typeType() === Type.Union) budget.spend(field.type(new Union()).typeIdsLength());
  const count = budget.spend(field.childrenLength());
  for (let at = 0; at < count; at++) checkField(field.children(at)!, budget, depth + 1);
}

function checkKeys(owner: RawMessage | RawSchema | Field, budget: Budget): void {
  const count = budget.spend(owner.customMetadataLength());
  for (let at = 0; at < count; at++) {
    owner.customMetadata(at)?.key();
    owner.customMetadata(at)?.value();
  }
}

function checkBatch(batch: RecordBatch, budget: Budget): void {
  for (const count of [batch.nodesLength(), batch.buffersLength(), batch.variadicBufferCountsLength()]) {
    budget.spend(8 * count);
  }
  for (let at = 0; at < batch.variadicBufferCountsLength(); at++) budget.spend(Number(batch.variadicBufferCounts(at)));
}

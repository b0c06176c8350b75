/** The same memory as a Buffer. */
export function asBuffer(view: ArrayBufferView): Buffer {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

interface ArrayClass<View> {
  new (buffer: ArrayBuffer, byteOffset: number, length: number): View;
  BYTES_PER_ELEMENT: number;
}

/** The same memory as another typed array, for which it must be aligned. */
export function viewAs<View>(Type: ArrayClass<View>, { buffer, byteOffset, byteLength }: ArrayBufferView): View {
  return new Type(buffer as ArrayBuffer, byteOffset, byteLength / Type.BYTES_PER_ELEMENT);
}

const { port1: closedPort } = new MessageChannel();
closedPort.close();

/** Smaller buffers may be pooled or shared by Node, and are not worth freeing. */
const LARGE_BYTES = 1024 * 1024;

/**
 * Frees the whole buffer behind a large view, by handing it to a port that drops it; every view of it is then empty.
 * Left to V8, each 64 MB of such buffers costs a full garbage collection.
 */
export function release({ buffer, byteLength }: Uint8Array): void {
  if (byteLength >= LARGE_BYTES) closedPort.postMessage(null, [buffer as ArrayBuffer]);
}

/** As `release`, unless the view is only a part of a buffer, which is then someone else's. */
export function releaseWhole(view: Uint8Array): void {
  if (view.byteLength === view.buffer.byteLength) release(view);
}

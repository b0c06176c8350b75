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

// Reads the arrays that packing.py wrote.

async function inflate(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpack(text, Type = Float64Array) {
  const planes = await inflate(text);
  const length = planes.length / 8;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < 8; plane++) {
    for (let i = 0, byte = 0; i < length; i++) {
      byte = (byte + planes[plane * length + i]) & 255;
      bytes[8 * i + plane] = byte;
    }
  }
  return new Type(bytes.buffer);
}

async function unpackRows(text) {
  return Array.from(await unpack(text, BigInt64Array), Number);
}

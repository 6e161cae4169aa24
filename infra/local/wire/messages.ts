/** One message of PostgreSQL's protocol. `bytes` is all of it; `body` follows the type and the length. */
export interface Message {
  type: string;
  body: Buffer;
  bytes: Buffer;
}

/** The fields of an error, by their one-letter codes. */
export type ErrorFields = Record<string, string | undefined>;

export const text = (value: string): Buffer => Buffer.from(`${value}\0`);

export function int16(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(2);
  bytes.writeUInt16BE(value);
  return bytes;
}

/** Takes signed and unsigned values alike. */
export function int32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(value | 0);
  return bytes;
}

export function message(type: string, ...parts: Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 4);
  return Buffer.concat([Buffer.from(type), int32(length), ...parts]);
}

export const SYNC = message('S');

export const query = (sql: string): Buffer => message('Q', text(sql));

export function fatal(code: string, reason: string): Buffer {
  return message('E', text('SFATAL'), text('VFATAL'), text(`C${code}`), text(`M${reason}`), text(''));
}

export const strings = (body: Buffer): string[] => body.toString().split('\0');

export function errorFields(body: Buffer): ErrorFields {
  return Object.fromEntries(strings(body).flatMap((field) => (field ? [[field[0], field.slice(1)]] : [])));
}

/** Cuts a byte stream into messages, copying a long one once and not for every chunk. */
export class MessageReader {
  #chunks: Buffer[] = [];
  #size = 0;
  #needed = 5;

  /** Whether part of a message is still waiting for its rest. */
  get midMessage(): boolean {
    return this.#size > 0;
  }

  read(chunk: Buffer): Message[] {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    if (this.#size < this.#needed) return [];
    const data = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    const messages: Message[] = [];
    let at = 0;
    for (;;) {
      this.#needed = data.length - at < 5 ? 5 : 1 + Math.max(4, data.readUInt32BE(at + 1));
      if (data.length - at < this.#needed) break;
      const bytes = data.subarray(at, at + this.#needed);
      messages.push({ type: String.fromCharCode(bytes.readUInt8(0)), body: bytes.subarray(5), bytes });
      at += this.#needed;
    }
    this.#size = data.length - at;
    this.#chunks = this.#size > 0 ? [data.subarray(at)] : [];
    return messages;
  }
}

import type { Duplex } from 'node:stream';
import { int32, message, strings } from './messages.ts';

export type Opening = { cancel: Buffer } | { startup: Buffer; parameters: Record<string, string> };

const CANCEL = 80_877_102;
const ENCRYPTION_REQUESTS = [80_877_103, 80_877_104];
/** PostgreSQL's own bound on a start-up packet. */
const MAX_PACKET_BYTES = 10_000;

export const AUTHENTICATED = message('R', int32(0));
export const READY = message('Z', Buffer.from('I'));

/** Takes exactly `size` bytes, and leaves the rest in the stream: a client may send its first query at once. */
function take(client: Duplex, size: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const attempt = (): void => {
      const bytes: Buffer | null = client.read(size);
      if (!bytes && !client.destroyed && !client.readableEnded) return;
      client.off('readable', attempt).off('end', attempt).off('close', attempt);
      if (bytes?.length === size) resolve(bytes);
      else reject(new Error('The client left during start-up.'));
    };
    client.on('readable', attempt).on('end', attempt).on('close', attempt);
    attempt();
  });
}

async function takePacket(client: Duplex): Promise<Buffer> {
  const head = await take(client, 4);
  const length = head.readUInt32BE();
  if (length <= 4 || length > MAX_PACKET_BYTES) throw new Error('The client does not speak PostgreSQL.');
  return Buffer.concat([head, await take(client, length - 4)]);
}

/** Reads a client's first packet, declining encryption on the way. */
export async function readOpening(client: Duplex): Promise<Opening> {
  for (;;) {
    const packet = await takePacket(client);
    const code = packet.readUInt32BE(4);
    if (code === CANCEL) return { cancel: packet };
    if (ENCRYPTION_REQUESTS.includes(code)) {
      client.write('N');
      continue;
    }
    const words = strings(packet.subarray(8));
    const pairs = words.flatMap((word, at) => (at % 2 === 0 && word ? [[word, words[at + 1] ?? '']] : []));
    return { startup: packet, parameters: Object.fromEntries(pairs) };
  }
}

export async function askPassword(client: Duplex): Promise<string> {
  client.write(message('R', int32(3)));
  if ((await take(client, 1)).toString() !== 'p') throw new Error('The client sent no password.');
  return strings((await takePacket(client)).subarray(4))[0] ?? '';
}

export const cancelRequest = (key: Buffer): Buffer => Buffer.concat([int32(8 + key.length), int32(CANCEL), key]);

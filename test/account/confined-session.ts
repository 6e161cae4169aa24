import { Duplex } from 'node:stream';
import type WebSocket from 'ws';
import {
  fatal,
  int16,
  int32,
  type Message,
  MessageReader,
  message,
  strings,
  text,
} from '../../infra/local/wire/messages.ts';
import { NOT_FORWARDED, reachesOut } from './confinement.ts';

const unnamed = (sql: string): Buffer[] => [
  message('P', text(''), text(sql), int16(0)),
  message('B', text(''), text(''), int16(0), int16(0), int16(0)),
  message('E', text(''), int32(0)),
];

/**
 * A PostgreSQL session in which every transaction starts with the preamble. With no Sync between them, the preamble
 * and the client's next statement share one transaction, and so one of a pooler's server connections.
 */
export class ConfinedSession extends Duplex {
  readonly #webSocket: WebSocket;
  readonly #preamble: string[];
  readonly #requests = new MessageReader();
  readonly #waiting: Message[] = [];
  /** `asked` lasts from a Sync or a Query to its answer, which says whether a transaction is still open. */
  #state: 'idle' | 'inTransaction' | 'asked' = 'idle';
  /** How many of the preamble's statements have yet to complete. Their answers are not the client's. */
  #hidden = 0;

  constructor(webSocket: WebSocket, preamble: string[]) {
    super({ allowHalfOpen: false });
    this.#webSocket = webSocket;
    this.#preamble = preamble;
    const answers = new MessageReader();
    webSocket.on('message', (chunk: Buffer) => this.#answer(answers.read(chunk)));
    webSocket.on('close', () => this.push(null));
  }

  override _read(): void {}

  override _write(chunk: Buffer, _: string, done: () => void): void {
    for (const request of this.#requests.read(chunk)) this.#waiting.push(request);
    this.#forward();
    done();
  }

  override _final(done: () => void): void {
    this.#webSocket.close();
    done();
  }

  override _destroy(_: Error | null, done: () => void): void {
    this.#webSocket.terminate();
    done();
  }

  #forward(): void {
    const flight: Buffer[] = [];
    let taken = 0;
    for (const { type, body, bytes } of this.#waiting) {
      if (this.#state === 'asked') break;
      if ((type === 'P' || type === 'Q') && reachesOut(strings(body)[type === 'P' ? 1 : 0])) {
        this.push(fatal('42501', NOT_FORWARDED));
        this.#webSocket.terminate();
        return;
      }
      if (this.#state === 'idle' && type !== 'X') {
        flight.push(...this.#preamble.flatMap(unnamed));
        this.#hidden = this.#preamble.length;
      }
      flight.push(bytes);
      taken++;
      this.#state = type === 'S' || type === 'Q' ? 'asked' : 'inTransaction';
    }
    this.#waiting.splice(0, taken);
    if (taken > 0) this.#webSocket.send(Buffer.concat(flight));
  }

  #answer(messages: Message[]): void {
    const shown: Buffer[] = [];
    for (const { type, body, bytes } of messages) {
      if (type === 'E') this.#hidden = 0;
      if (this.#hidden === 0) shown.push(bytes);
      else if (type === 'C') this.#hidden--;
      if (type === 'Z') this.#state = body.toString() === 'I' ? 'idle' : 'inTransaction';
    }
    if (shown.length > 0) this.push(Buffer.concat(shown));
    this.#forward();
  }
}

// Passes Neon's HTTP requests and WebSocket sessions on to the user's database, with the user's password.
import type { Duplex } from 'node:stream';
import { neonConfig } from '@neondatabase/serverless';
import WebSocket from 'ws';
import type { ServiceFailure } from '../../infra/local/faults/types.ts';
import { type Answer, type Call, type HttpService, invalid, type Json } from '../../infra/local/http/service.ts';
import { errorAnswer } from '../../infra/local/neon/answers.ts';
import { entriesOf, loginOf } from '../../infra/local/neon/request.ts';
import { PostgresError } from '../../infra/local/postgres/errors.ts';
import type { Login } from '../../infra/local/postgres/upstream.ts';
import { randomToken } from '../../infra/local/random.ts';
import { errorFields, int32, MessageReader, message, text } from '../../infra/local/wire/messages.ts';
import { ConfinedSession } from './confined-session.ts';
import { NOT_FORWARDED, reachesOut } from './confinement.ts';
import type { NeonTarget } from './target.ts';

// Taken now, because tests replace both.
const { fetch } = globalThis;
const hostedUrl = neonConfig.fetchEndpoint as (host: string, port: string) => string;
const PROTOCOL_3 = 196_608;
const CLEARTEXT_PASSWORD = 3;

export class NeonForwarder implements HttpService {
  readonly name = 'neon-http';
  readonly maxRequestBytes = 128 * 2 ** 20;
  /** With a stand-in for the password, which nobody else on this machine can guess. */
  readonly connectionString: string;
  readonly #password = randomToken();
  readonly #target: NeonTarget;
  readonly #url: URL;
  readonly #preamble: string[];
  readonly #webSockets = new Set<WebSocket>();

  constructor(target: NeonTarget, preamble: string[]) {
    this.#target = target;
    this.#preamble = preamble;
    this.#url = new URL(target.connectionString);
    this.connectionString = `postgresql://${this.#url.username}:${this.#password}@127.0.0.1${this.#url.pathname}`;
  }

  serves(path: string): boolean {
    return path === '/sql';
  }

  statementsOf(body: Json): unknown[] {
    return entriesOf(body).map((entry) => Object(entry).query);
  }

  failure({ status, message, code }: ServiceFailure): Answer {
    return errorAnswer(status, { M: message, C: code });
  }

  /** The preamble heads each batch, and a lone statement becomes a batch. */
  async handle({ headers, body, onDisconnect }: Call): Promise<Answer> {
    if (loginOf(headers).password !== this.#password) throw invalid('Unknown password.');
    if (this.statementsOf(body).some(reachesOut)) throw invalid(NOT_FORWARDED);
    const { endpoint } = this.#target;
    const abort = new AbortController();
    onDisconnect(() => abort.abort());
    const own = Object.entries(headers).filter(([name]) => name.startsWith('neon-')) as [string, string][];
    const queries = [...this.#preamble.map((query) => ({ query, params: [] })), ...entriesOf(body)];
    try {
      const response = await fetch(endpoint ? `${endpoint}/sql` : hostedUrl(this.#url.hostname, this.#url.port), {
        method: 'POST',
        headers: { ...Object.fromEntries(own), 'neon-connection-string': this.#url.href },
        body: JSON.stringify({ queries }),
        signal: abort.signal,
      });
      const answer = await response.text();
      if (!response.ok) return { status: response.status, body: answer };
      const results = JSON.parse(answer).results.slice(this.#preamble.length);
      return { status: 200, body: JSON.stringify(body.queries ? { results } : results[0]) };
    } catch (error) {
      return this.failure({ status: 502, message: `Neon did not answer: ${(error as Error).message}` });
    }
  }

  /** Logs in over a WebSocket, as the local stack's `Upstream` does over TCP. */
  async open({ user, password }: Login): Promise<{ socket: Duplex; greeting: Buffer }> {
    if (password !== this.#password) throw PostgresError.wrongPassword(user);
    const { username, password: real, pathname } = this.#url;
    const words = ['user', username, 'database', pathname.slice(1), 'client_encoding', 'UTF8', ''];
    const startup = message('', int32(PROTOCOL_3), ...words.map(decodeURIComponent).map(text));
    const webSocket = this.#connect(startup);
    const [reader, greeting] = [new MessageReader(), [] as Buffer[]];
    return new Promise((resolve, reject) => {
      const refuse = (error: Error): void => {
        reject(error);
        webSocket.terminate();
      };
      const greet = (chunk: Buffer): void => {
        for (const { type, body, bytes } of reader.read(chunk)) {
          const asked = type === 'R' && body.readInt32BE();
          if (asked === CLEARTEXT_PASSWORD) webSocket.send(message('p', text(decodeURIComponent(real))));
          else if (asked) refuse(new Error('Neon asked for another way to log in than a cleartext password.'));
          if (type === 'E') refuse(new PostgresError(errorFields(body)));
          if (type === 'S' || type === 'K') greeting.push(bytes);
          if (type !== 'Z') continue;
          webSocket.off('message', greet);
          resolve({ socket: new ConfinedSession(webSocket, this.#preamble), greeting: Buffer.concat(greeting) });
        }
      };
      webSocket.on('message', greet).on('error', reject);
      webSocket.on('close', () => reject(new Error('Neon closed the connection.')));
    });
  }

  cancel(request: Buffer): Promise<void> {
    return new Promise((resolve) => this.#connect(request).on('close', () => resolve()));
  }

  async stop(): Promise<void> {
    for (const webSocket of this.#webSockets) webSocket.terminate();
  }

  #connect(firstPacket: Buffer): WebSocket {
    const { endpoint } = this.#target;
    const webSocket = new WebSocket(`${endpoint?.replace('http', 'ws') ?? `wss://${this.#url.hostname}`}/v2`);
    this.#webSockets.add(webSocket);
    webSocket.on('open', () => webSocket.send(firstPacket)).on('error', () => {});
    return webSocket.on('close', () => this.#webSockets.delete(webSocket));
  }
}

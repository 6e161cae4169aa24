import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { createWebSocketStream, type WebSocket, WebSocketServer } from 'ws';
import type { FaultBook } from '../faults/book.ts';
import type { WireRequest } from '../faults/types.ts';
import type { Limits } from '../limits.ts';
import { PostgresError } from '../postgres/errors.ts';
import type { Upstream } from '../postgres/upstream.ts';
import { AUTHENTICATED, askPassword, READY, readOpening } from '../wire/handshake.ts';
import { fatal } from '../wire/messages.ts';
import { Relay } from '../wire/relay.ts';
import { passwordRefusal } from './answers.ts';

/** Neon's `/v2`: PostgreSQL's own protocol in a WebSocket, with a cleartext password that is checked here. */
export class NeonWebSockets {
  readonly #server: WebSocketServer;
  readonly #upstream: Upstream;
  readonly #faults: FaultBook<WireRequest>;
  readonly #relays = new Set<Relay>();
  #opened = 0;

  constructor(upstream: Upstream, faults: FaultBook<WireRequest>, limits: Limits) {
    this.#server = new WebSocketServer({ noServer: true, maxPayload: limits.neonRequestBytes });
    this.#upstream = upstream;
    this.#faults = faults;
  }

  get counts(): { opened: number; open: number } {
    return { opened: this.#opened, open: this.#relays.size };
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    this.#server.handleUpgrade(request, socket, head, (webSocket: WebSocket) => {
      const client = createWebSocketStream(webSocket).on('error', () => {});
      // After a reset the stream ends but never closes, and its session would stay.
      client.once('end', () => client.destroy());
      this.#serve(client).catch((error) => {
        // The proxy gives a failed login one code, whatever its cause.
        const answer = fatal(
          'XX000',
          (error instanceof PostgresError && passwordRefusal(error.fields)) || error.message,
        );
        // Resumed, or the client's half of the closing handshake would never be read.
        client.resume().end(answer);
      });
    });
  }

  cut(): void {
    for (const relay of this.#relays) relay.cut();
    for (const webSocket of this.#server.clients) webSocket.terminate();
  }

  killIdle(): void {
    for (const relay of this.#relays) relay.killIfIdle();
  }

  async #serve(client: Duplex): Promise<void> {
    const opening = await readOpening(client);
    if ('cancel' in opening) {
      await this.#upstream.cancel(opening.cancel);
      client.resume().end();
      return;
    }
    const { user = '', database = user, ...parameters } = opening.parameters;
    const login = { user, database, password: await askPassword(client) };
    const { socket, greeting } = await this.#upstream.open(login, parameters);
    if (client.destroyed || client.readableEnded) {
      socket.destroy();
      return;
    }
    client.write(Buffer.concat([AUTHENTICATED, greeting, READY]));
    const relay = new Relay(client, socket, (flight) =>
      this.#faults.plan({ service: 'neon-websocket', path: '/v2', body: {}, ...flight }),
    );
    this.#opened++;
    this.#relays.add(relay);
    client.once('close', () => this.#relays.delete(relay));
  }
}

// A loopback TCP proxy in front of PostgreSQL (or PgBouncer), which counts round trips and injects faults.
// Give `proxy.url` to pgDriver, or to startLocalStack as its databaseUrl.
//
//   const proxy = await startWireProxy(database.url);
//   proxy.reset();                                   // forget the warm-up
//   await work();
//   expect(proxy.roundTrips).toBe(2);                // also: statements, flights, connections, open
//   proxy.loseAnswer({ when: ({ sql }) => /commit/i.test(sql) });
//   proxy.delay(20, { times: Infinity });            // adds 20 ms to each round trip
//   const held = proxy.hang({ stage: 'answer' }); await held.reached; held.remove();
//   proxy.clear();                                   // withdraws every fault
//   await proxy.stop();
//
// A flight is what a client writes up to a Sync, Query or Flush. It is a round trip unless it was written before the
// server answered the last one (`pipelined`). Start-up, authentication, Terminate and cancel requests are not counted.
// A fault hits one flight unless `times` says otherwise. While a flight hangs, its connection is a black hole: the
// server does not even learn that the client has left.
//
// `stack.faults` has the same methods for the Data API and for Neon, its WebSocket included. Count Neon's round trips
// there, with `stack.faults.observe`: beneath the stack this proxy also sees the stack's own statements.
import { connect, createServer, type Socket } from 'node:net';
import { FaultBook } from '../../infra/local/faults/book.ts';
import { close, LOOPBACK, listen } from '../../infra/local/listen.ts';
import { readOpening } from '../../infra/local/wire/handshake.ts';
import { type Flight, Relay } from '../../infra/local/wire/relay.ts';

export interface ProxiedFlight extends Flight {
  /** Which connection carried it, from 1. Not renumbered by `reset`. */
  connection: number;
}

export class WireProxy extends FaultBook<ProxiedFlight> {
  url = '';
  /** Since the last `reset`, like the three counts below. Empty when `record` is off. */
  flights: ProxiedFlight[] = [];
  roundTrips = 0;
  connections = 0;
  cancelRequests = 0;
  readonly #target: URL;
  readonly #record: boolean;
  readonly #server = createServer(
    { noDelay: true },
    (client) => void this.#serve(client).catch(() => client.destroy()),
  );
  readonly #sockets = new Set<Socket>();
  readonly #relays = new Set<Relay>();
  #numbered = 0;

  constructor(url: string, record: boolean) {
    super();
    this.#target = new URL(url);
    this.#record = record;
  }

  get statements(): string[] {
    return this.flights.flatMap(({ statements }) => statements);
  }

  /** How many sessions clients hold now. */
  get open(): number {
    return this.#relays.size;
  }

  /** Zeroes the counts. Faults stay: `clear` withdraws those. */
  reset(): void {
    this.flights = [];
    this.roundTrips = 0;
    this.connections = 0;
    this.cancelRequests = 0;
  }

  /** Closes every connection, on both sides. */
  cutSockets(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Ends the session behind each connection with nothing under way. Its client finds out when it next writes. */
  killIdleSockets(): void {
    for (const relay of this.#relays) relay.killIfIdle();
  }

  async start(): Promise<this> {
    const host = `${LOOPBACK}:${await listen(this.#server)}`;
    this.url = Object.assign(new URL(this.#target), { host }).href;
    return this;
  }

  async stop(): Promise<void> {
    const closed = close(this.#server);
    this.clear();
    this.cutSockets();
    await closed;
  }

  #track(socket: Socket): Socket {
    this.#sockets.add(socket);
    return socket.on('error', () => {}).once('close', () => this.#sockets.delete(socket));
  }

  async #serve(client: Socket): Promise<void> {
    const opening = await readOpening(this.#track(client));
    const server = this.#track(
      connect({ host: this.#target.hostname, port: Number(this.#target.port), noDelay: true }),
    );
    if ('cancel' in opening) {
      this.cancelRequests++;
      server.resume().write(opening.cancel);
      server.once('close', () => client.destroy());
      return;
    }
    server.write(opening.startup);
    this.connections++;
    const connection = ++this.#numbered;
    const relay = new Relay(client, server, (flight) => this.plan(this.#count({ ...flight, connection })), true);
    this.#relays.add(relay);
    client.once('close', () => this.#relays.delete(relay));
  }

  #count(flight: ProxiedFlight): ProxiedFlight {
    if (!flight.pipelined) this.roundTrips++;
    if (this.#record) this.flights.push(flight);
    return flight;
  }
}

/** Pass `record: false` in a long run, to keep only the counts. */
export function startWireProxy(url: string, { record = true } = {}): Promise<WireProxy> {
  return new WireProxy(url, record).start();
}

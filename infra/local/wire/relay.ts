import type { Duplex } from 'node:stream';
import type { Plan } from '../faults/book.ts';
import { endsWithReady, FlightReader, statementsOf } from './flights.ts';
import { type Message, MessageReader } from './messages.ts';

export interface Flight {
  statements: string[];
  /** The statements, joined by `;` and a newline. */
  sql: string;
  /** Written before the server had answered the flight before it, and so no round trip of its own. */
  pipelined: boolean;
}

/** Carries one session between a client and a server, a flight at a time, and does to each what `plan` says. */
export class Relay {
  readonly #client: Duplex;
  readonly #server: Duplex;
  readonly #plan: (flight: Flight) => Plan | undefined;
  readonly #prepared = new Map<string, string>();
  #queue: Promise<void> = Promise.resolve();
  #queued = 0;
  /** How many ReadyForQuery messages the server still owes. */
  #owed: number;
  #answered = true;
  #dead = false;
  #held: { chunks: Buffer[]; complete: () => void } | undefined;

  /** `startingUp` says that the server has yet to finish authentication. */
  constructor(client: Duplex, server: Duplex, plan: (flight: Flight) => Plan | undefined, startingUp: boolean = false) {
    this.#client = client;
    this.#server = server;
    this.#plan = plan;
    this.#owed = startingUp ? 1 : 0;
    const [flights, answers] = [new FlightReader(), new MessageReader()];
    client.on('data', (chunk: Buffer) => {
      if (this.#dead) return this.cut();
      const flight = flights.read(chunk);
      if (flight) this.#onFlight(flight);
    });
    server.on('data', (chunk: Buffer) => this.#onAnswer(chunk, answers.read(chunk)));
    // Flights that are under way still arrive after their sender has left, as on a network.
    client.on('close', () => this.#afterQueue(() => server.end()));
    client.on('end', () => client.end());
    server.on('close', () => {
      this.#held?.complete();
      if (!this.#dead) this.#afterQueue(() => client.end());
    });
    client.resume();
  }

  cut(): void {
    this.#client.destroy();
    this.#server.destroy();
  }

  /** Ends the session if nothing is under way, and tells the client only when it next writes. */
  killIfIdle(): void {
    if (this.#owed > 0 || this.#queued > 0) return;
    this.#dead = true;
    this.#server.destroy();
  }

  #onFlight(messages: Message[]): void {
    const isRequest = messages.some(({ type }) => type !== 'p' && type !== 'X');
    const statements = statementsOf(messages, this.#prepared);
    const plan = isRequest && this.#plan({ statements, sql: statements.join(';\n'), pipelined: !this.#answered });
    if (isRequest) this.#answered = false;
    if (!plan && this.#queued === 0) this.#send(messages);
    else this.#enqueue(messages, plan || {});
  }

  #enqueue(messages: Message[], plan: Plan): void {
    // Begun now and not in turn, so that the delays of pipelined flights overlap.
    const before = plan.before?.();
    this.#queued++;
    this.#queue = this.#queue.then(async () => {
      if (await before) this.cut();
      else if (plan.after) await this.#sendAndHold(messages, plan.after);
      else this.#send(messages);
      this.#queued--;
    });
  }

  async #sendAndHold(messages: Message[], after: NonNullable<Plan['after']>): Promise<void> {
    const chunks: Buffer[] = [];
    await new Promise<void>((complete) => {
      this.#held = { chunks, complete };
      this.#send(messages);
      if (this.#server.destroyed) complete();
    });
    if (await after()) this.cut();
    this.#held = undefined;
    for (const chunk of chunks) this.#deliver(chunk);
  }

  #send(messages: Message[]): void {
    this.#owed += messages.filter(endsWithReady).length;
    if (this.#server.writable) this.#server.write(Buffer.concat(messages.map(({ bytes }) => bytes)));
  }

  #onAnswer(chunk: Buffer, messages: Message[]): void {
    for (const { type } of messages) if (type === 'Z' && this.#owed > 0) this.#owed--;
    if (this.#held) this.#held.chunks.push(chunk);
    else this.#deliver(chunk);
    if (this.#owed === 0) this.#held?.complete();
  }

  #deliver(chunk: Buffer): void {
    this.#answered = true;
    if (this.#client.writable) this.#client.write(chunk);
  }

  #afterQueue(action: () => void): void {
    void this.#queue.then(action);
  }
}

import { createHash, createHmac, pbkdf2Sync } from 'node:crypto';
import type { PGlite } from '@electric-sql/pglite';
import { endsWithReady } from '../wire/flights.ts';
import { type Message, MessageReader, query, SYNC } from '../wire/messages.ts';

export interface PgliteClient {
  user: string;
}

const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;
const messagesOf = (bytes: Buffer): Message[] => new MessageReader().read(bytes);

function matchesVerifier(password: string, verifier: string): boolean {
  const [, rounds, salt, storedKey] = /^SCRAM-SHA-256\$(\d+):(.+)\$(.+):/.exec(verifier) ?? [];
  if (!salt) return false;
  const salted = pbkdf2Sync(password, Buffer.from(salt, 'base64'), Number(rounds), 32, 'sha256');
  const clientKey = createHmac('sha256', salted).update('Client Key').digest();
  return createHash('sha256').update(clientKey).digest('base64') === storedKey;
}

/** Shares PGlite's one backend as a pooler would: a client has it from its first message to its transaction's end. */
export class PgliteBackend {
  readonly #database: PGlite;
  #turns: Promise<void> = Promise.resolve();
  #holder: { client: PgliteClient; done: () => void } | undefined;
  /** After an error, a server skips to the next Sync. */
  #skipping = false;
  /** Read between transactions, so that logging in need not wait for one. */
  #verifiers = new Map<string, string>();

  constructor(database: PGlite) {
    this.#database = database;
  }

  async accepts(user: string, password: string): Promise<boolean> {
    const matches = (): boolean => matchesVerifier(password, this.#verifiers.get(user) ?? '');
    if (this.#holder && matches()) return true;
    const owner = { user: 'postgres' };
    await this.#take(owner);
    try {
      const sql = 'select rolname, rolpassword from pg_authid where rolcanlogin and rolpassword is not null';
      const { rows } = await this.#database.query<[string, string]>(sql, [], { rowMode: 'array' });
      this.#verifiers = new Map(rows);
    } finally {
      this.#give();
    }
    return matches();
  }

  /** Runs a client's flight and gives the answer. Each client sends one at a time. */
  async run(client: PgliteClient, flight: Message[]): Promise<Buffer> {
    const answer: Message[] = [];
    for (const request of flight) {
      if (request.type === 'X') break;
      if (this.#holder?.client !== client) await this.#take(client);
      if (this.#skipping && request.type !== 'S') continue;
      const answers = await this.#exchange(request.bytes);
      const ends = endsWithReady(request);
      this.#skipping = !ends && answers.some(({ type }) => type === 'E');
      // PGlite says that it is ready after any error, where a server waits for the Sync.
      for (const message of answers) if (message.type !== 'Z') answer.push(message);
      const ready = answers.findLast(({ type }) => type === 'Z');
      if (!ends || !ready) continue;
      answer.push(ready);
      if (ready.body.toString() === 'I') this.#give();
    }
    return Buffer.concat(answer.map(({ bytes }) => bytes));
  }

  async leave(client: PgliteClient): Promise<void> {
    if (this.#holder?.client !== client) return;
    try {
      // A Sync would commit unfinished work, unless that has already failed.
      if (this.#skipping) await this.#exchange(SYNC);
      await this.#exchange(query('rollback'));
    } finally {
      this.#skipping = false;
      this.#give();
    }
  }

  async #take(client: PgliteClient): Promise<void> {
    const before = this.#turns;
    let done = (): void => {};
    this.#turns = new Promise((resolve) => {
      done = resolve;
    });
    await before;
    this.#holder = { client, done };
    const answers = await this.#exchange(
      query(`set session authorization ${quoted(client.user)}; set timezone = 'UTC'`),
    );
    if (answers.some(({ type }) => type === 'E')) throw new Error(`The role ${client.user} is gone.`);
  }

  #give(): void {
    const holder = this.#holder;
    this.#holder = undefined;
    holder?.done();
  }

  async #exchange(bytes: Buffer): Promise<Message[]> {
    // Copied, because PGlite reuses the memory of its answer.
    return messagesOf(Buffer.from(await this.#database.execProtocolRaw(bytes, { syncToFs: false })));
  }
}

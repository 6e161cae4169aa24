import { connect, type NetConnectOpts, type Socket } from 'node:net';
import type pg from 'pg';
import { loadPeer } from '../peers.ts';
import { randomToken } from '../random.ts';
import { int32, message, text } from '../wire/messages.ts';
import { PostgresError, UnreachableError } from './errors.ts';

export interface Login {
  user: string;
  password: string;
  /** By default the stack's own, which is the only one that it serves. */
  database?: string;
}

/** A session that has logged in, as bare bytes. */
export interface Backend {
  socket: Socket;
  /** The server's ParameterStatus and BackendKeyData messages. */
  greeting: Buffer;
  cancelKey: Buffer;
}

type Client = pg.Client & { getStartupConf(): Record<string, string>; processID: number; secretKey: number };

const CONNECT_TIMEOUT_MS = 30_000;
const PASSWORD_REQUESTS = ['authenticationCleartextPassword', 'authenticationMD5Password', 'authenticationSASL'];

export async function loadClient(): Promise<typeof pg.Client> {
  const need = 'The local stack reaches PostgreSQL through node-postgres.';
  return (await loadPeer('pg', need, () => import('pg'))).default.Client;
}

/** The one database behind the stack. node-postgres logs in (TLS, SCRAM), and then hands the socket over. */
export class Upstream {
  readonly owner: Login;
  readonly database: string;
  readonly #Client: typeof pg.Client;
  readonly #location: string;
  readonly #address: NetConnectOpts;
  readonly #issued = new Set<string>();
  readonly #sockets = new Set<Socket>();
  #closed = false;

  constructor(Client: typeof pg.Client, url: string) {
    this.#Client = Client;
    const { host, port, user = '', password, database = user } = new Client(url);
    const options = new URLSearchParams(url.split('?')[1]);
    for (const name of ['host', 'port', 'user', 'password']) options.delete(name);
    const authority = host.includes(':') ? `[${host.replace(/[[\]]/g, '')}]` : encodeURIComponent(host);
    this.#location = `${authority}:${port}/${encodeURI(database)}${options.size > 0 ? `?${options}` : ''}`;
    this.#address = host.startsWith('/') ? { path: `${host}/.s.PGSQL.${port}` } : { host, port };
    this.database = database;
    // A server that trusts the owner ignores this password, and the stack's endpoints still demand it.
    this.owner = { user, password: password || randomToken() };
    this.issue(this.owner);
  }

  urlFor({ user, password }: Login): string {
    return `postgresql://${encodeURIComponent(user)}:${encodeURIComponent(password)}@${this.#location}`;
  }

  /** Vouches for a login, for servers that ask for no password. */
  issue({ user, password }: Login): void {
    this.#issued.add(`${user}\0${password}`);
  }

  async open(login: Login, parameters: Record<string, string> = {}): Promise<Backend> {
    const { user, password, database = this.database } = login;
    if (!user || !password) throw PostgresError.wrongPassword(user);
    if (database !== this.database) throw PostgresError.fatal('3D000', `database "${database}" does not exist`);
    const config = { connectionString: this.urlFor(login), connectionTimeoutMillis: CONNECT_TIMEOUT_MS };
    const client = new this.#Client(config).on('error', () => {}) as Client;
    const startup = { ...client.getStartupConf(), ...parameters, user, database };
    client.getStartupConf = () => startup;
    const statuses: Buffer[] = [];
    let challenged = false;
    client.connection.on('message', ({ name, parameterName, parameterValue }) => {
      challenged ||= PASSWORD_REQUESTS.includes(name);
      if (name === 'parameterStatus') statuses.push(message('S', text(parameterName), text(parameterValue)));
    });
    const socketOf = (): Socket => client.connection.stream as Socket;
    const plain = socketOf();
    this.#sockets.add(plain.once('close', () => this.#sockets.delete(plain)));
    try {
      if (this.#closed) throw new Error('the stack has stopped');
      await client.connect();
      if (!challenged && !this.#issued.has(`${user}\0${password}`)) throw PostgresError.wrongPassword(user);
    } catch (error) {
      plain.destroy();
      throw refusal(error as pg.DatabaseError);
    }
    const cancelKey = Buffer.concat([int32(client.processID), int32(client.secretKey)]);
    const greeting = Buffer.concat([...statuses, message('K', cancelKey)]);
    return { socket: socketOf().removeAllListeners('data'), greeting, cancelKey };
  }

  /** Delivers a CancelRequest, and resolves when the server has taken it. */
  cancel(request: Buffer): Promise<void> {
    return new Promise((resolve) => {
      const socket = connect(this.#address).on('error', () => {});
      this.#sockets.add(socket);
      // Not `end`: PgBouncer drops a request whose sender has already left.
      socket.resume().write(request);
      socket.on('close', () => resolve(void this.#sockets.delete(socket)));
    });
  }

  close(): void {
    this.#closed = true;
    for (const socket of this.#sockets) socket.destroy();
  }
}

function refusal(error: pg.DatabaseError): Error {
  if (error instanceof PostgresError) return error;
  // Class 57 is a server that is starting or stopping.
  if (error.severity && error.code && !error.code.startsWith('57'))
    return PostgresError.fatal(error.code, error.message);
  return new UnreachableError(error.message || error.code, { cause: error });
}

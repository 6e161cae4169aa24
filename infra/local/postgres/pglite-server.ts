import { createServer, type Socket } from 'node:net';
import { close, LOOPBACK, listen } from '../listen.ts';
import { loadPeer } from '../peers.ts';
import { randomToken } from '../random.ts';
import { FlightReader } from '../wire/flights.ts';
import { AUTHENTICATED, askPassword, READY, readOpening } from '../wire/handshake.ts';
import { fatal, int32, message, text } from '../wire/messages.ts';
import { PostgresError } from './errors.ts';
import { PgliteBackend } from './pglite-backend.ts';
import type { DatabaseServer } from './temporary-server.ts';

const REPORTED = ['server_version', 'client_encoding', 'DateStyle', 'integer_datetimes', 'standard_conforming_strings'];

async function serve(socket: Socket, backend: PgliteBackend, greeting: Buffer): Promise<void> {
  const opening = await readOpening(socket);
  // A statement blocks this whole process, so there is never one to cancel.
  if ('cancel' in opening) return;
  const client = { user: opening.parameters.user ?? '' };
  if (!(await backend.accepts(client.user, await askPassword(socket)))) {
    socket.write(fatal('28P01', PostgresError.wrongPassword(client.user).message));
    return;
  }
  socket.write(greeting);
  const flights = new FlightReader();
  try {
    for await (const chunk of socket) {
      const flight = flights.read(chunk);
      if (flight) socket.write(await backend.run(client, flight));
      if (flight?.at(-1)?.type === 'X') break;
    }
  } finally {
    await backend.leave(client);
  }
}

/** Runs PGlite in this process, behind a loopback port that any PostgreSQL client can use. */
export async function startPgliteServer(): Promise<DatabaseServer> {
  const need =
    "The local stack found no PostgreSQL programs. Install PostgreSQL, name a database's URL, or use PGlite.";
  const { PGlite } = await loadPeer('@electric-sql/pglite', need, () => import('@electric-sql/pglite'));
  const database = await PGlite.create();
  const password = randomToken();
  await database.exec(`alter role postgres password '${password}'`);
  const settings = 'select name, setting from pg_settings where name = any($1)';
  const { rows } = await database.query<{ name: string; setting: string }>(settings, [REPORTED]);
  const statuses = rows.map(({ name, setting }) => message('S', text(name), text(setting)));
  const greeting = Buffer.concat([AUTHENTICATED, ...statuses, message('K', int32(0), int32(0)), READY]);
  const backend = new PgliteBackend(database);
  const sessions = new Map<Socket, Promise<void>>();
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => {});
    const served = serve(socket, backend, greeting).then(
      () => socket.end(),
      () => socket.destroy(),
    );
    const closed = new Promise((resolve) => socket.once('close', resolve));
    sessions.set(
      socket,
      Promise.all([served, closed]).then(() => void sessions.delete(socket)),
    );
  });
  const port = await listen(server);
  return {
    url: `postgresql://postgres:${password}@${LOOPBACK}:${port}/postgres`,
    async stop(): Promise<void> {
      const closed = close(server);
      for (const socket of sessions.keys()) socket.destroy();
      await Promise.all([closed, ...sessions.values()]);
      // Closing PGlite may set the exit code of the whole process.
      const { exitCode } = process;
      await database.close();
      process.exitCode = exitCode;
    },
  };
}

import { resolve } from 'node:path';
import { startPgliteServer } from './pglite-server.ts';
import { findPrograms } from './programs.ts';
import { type DatabaseServer, startTemporaryServer } from './temporary-server.ts';

/** Starts a database for a stack that was given none. `SERVERLESS_TX_POSTGRES` names a folder of programs, or `pglite`. */
export async function startOwnServer(): Promise<DatabaseServer> {
  const choice = process.env.SERVERLESS_TX_POSTGRES;
  if (choice !== 'pglite') {
    const programs = await findPrograms(choice ? [resolve(choice)] : undefined);
    if (programs) return startTemporaryServer(programs);
    if (choice)
      throw new Error('SERVERLESS_TX_POSTGRES must be "pglite", or a folder with initdb, pg_ctl and postgres.');
  }
  const server = await startPgliteServer();
  console.warn(
    `${choice ? 'The' : 'No PostgreSQL programs were found, so the'} local stack runs PGlite, which has one ` +
      'connection: while a transaction is open, every other client waits. Use PostgreSQL to test concurrency.',
  );
  return server;
}

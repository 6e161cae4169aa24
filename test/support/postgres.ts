// A fresh database on the run's PostgreSQL server:
//
//   const database = await createTestDatabase();
//   await database.admin('create table t (id int)');
//   expect(await database.admin('select id from t where id = $1', [1])).toEqual([]);
//   await database.drop();
//
// The server is shared by every test file, and so are its roles: give a role a name of its own, and filter
// pg_stat_activity and pg_locks by database. To crash a server, start your own:
// `startTemporaryServer(await postgresPrograms())` has `crash()` and `restart()`.
import pg from 'pg';
import { randomToken } from '../../infra/local/random.ts';

export interface TestDatabase {
  /** Logs in as a superuser. */
  url: string;
  /** Runs SQL over a connection of its own, and gives the rows (of the last statement, if there are several). */
  // biome-ignore lint/suspicious/noExplicitAny: tests read whatever columns they selected
  admin<Row = Record<string, any>>(text: string, params?: unknown[]): Promise<Row[]>;
  /** Drops the database, whoever is still connected. */
  drop(): Promise<void>;
}

async function runOnce(url: string, text: string): Promise<void> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    await client.query(text);
  } finally {
    await client.end();
  }
}

export async function createTestDatabase(serverUrl = process.env.TEST_POSTGRES_URL): Promise<TestDatabase> {
  if (!serverUrl) throw new Error('No test server is running: run this under vitest, or pass the URL of a server.');
  const name = `test_${randomToken(6)}`;
  await runOnce(serverUrl, `create database ${name} template template0`);
  const url = Object.assign(new URL(serverUrl), { pathname: `/${name}` }).href;
  const pool = new pg.Pool({ connectionString: url, application_name: 'test-admin', allowExitOnIdle: true });
  // Tests end sessions on purpose. A query that is hit still rejects.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  return {
    url,
    admin: async (text, params) => [await pool.query(text, params)].flat().at(-1)?.rows ?? [],
    async drop() {
      if (!pool.ending) void pool.end();
      // A prepared transaction outlives its session, and would block the drop.
      const client = new pg.Client(url).on('error', () => {});
      try {
        await client.connect();
        const { rows } = await client.query('select gid from pg_prepared_xacts where database = current_database()');
        for (const { gid } of rows) await client.query(`rollback prepared ${client.escapeLiteral(gid)}`);
      } catch (error) {
        if ((error as pg.DatabaseError).code !== '3D000') throw error;
      } finally {
        await client.end();
      }
      await runOnce(serverUrl, `drop database if exists ${name} with (force)`);
    },
  };
}

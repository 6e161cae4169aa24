// Starts one PostgreSQL server for the whole vitest run, on a port and in a folder of its own.
import { delimiter } from 'node:path';
import { startTemporaryServer } from '../../infra/local/postgres/temporary-server.ts';
import { postgresPrograms } from './postgres-programs.ts';

export default async function setup(): Promise<() => Promise<void>> {
  const programs = await postgresPrograms();
  const server = await startTemporaryServer(programs);
  // Workers, and the processes that they start, inherit these.
  process.env.TEST_POSTGRES_URL = server.url;
  process.env.PATH = `${process.env.PATH}${delimiter}${programs}`;
  process.env.AWS_EC2_METADATA_DISABLED = 'true';
  return server.stop;
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFile, chown, mkdtemp, readFile, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { LOOPBACK, onFreePort } from '../listen.ts';
import { randomToken } from '../random.ts';
import { runProgram, serverAccount, serverEnvironment } from './programs.ts';

export interface DatabaseServer {
  url: string;
  stop(): Promise<void>;
}

export interface TemporaryServer extends DatabaseServer {
  /** Ends every server process with no shutdown, so that the next start has to recover. */
  crash(): Promise<void>;
  /** Starts again after `crash`, on the same port and data. */
  restart(): Promise<void>;
}

const SETTINGS = `
listen_addresses = '${LOOPBACK}'
unix_socket_directories = ''
fsync = off
full_page_writes = off
max_connections = 500
max_prepared_transactions = 200
timezone = 'UTC'
log_min_messages = fatal
`;

// Waits for its input to close, which also happens when this process is killed: no server or folder is left behind.
const JANITOR = 'read _; "$1/pg_ctl" stop -D "$2/data" -m immediate; rm -rf "$2"';

/** Runs a new PostgreSQL cluster in a temporary folder, from the programs in `programs`. */
export async function startTemporaryServer(programs: string): Promise<TemporaryServer> {
  const account = serverAccount();
  const folder = await mkdtemp(join(tmpdir(), 'serverless-tx-postgres-'));
  const [data, log, passwordFile] = [join(folder, 'data'), join(folder, 'log'), join(folder, 'password')];
  const password = randomToken();
  await writeFile(passwordFile, password);
  if (account) for (const path of [folder, passwordFile]) await chown(path, account.uid, account.gid);

  const janitor = spawn('/bin/sh', ['-c', JANITOR, 'janitor', programs, folder], {
    ...account,
    cwd: tmpdir(),
    env: { ...serverEnvironment(), PATH: '/usr/bin:/bin' },
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const cleaned = once(janitor, 'exit');
  const stop = async (): Promise<void> => {
    janitor.stdin.end();
    await cleaned;
  };
  const control = (...args: string[]): Promise<void> => runProgram(programs, 'pg_ctl', [...args, '-w', '-D', data]);
  const start = (port: number): Promise<void> => control('start', '-l', log, '-o', `-p ${port}`);

  try {
    const login = ['--username=postgres', `--pwfile=${passwordFile}`, '--auth=scram-sha-256'];
    await runProgram(programs, 'initdb', ['-D', data, ...login, '--encoding=UTF8', '--locale=C', '--no-sync']);
    await appendFile(join(data, 'postgresql.conf'), SETTINGS);
    const port = await onFreePort(start);
    return {
      url: `postgresql://postgres:${password}@${LOOPBACK}:${port}/postgres`,
      stop,
      crash: () => control('stop', '-m', 'immediate'),
      restart: () => start(port),
    };
  } catch (cause) {
    const logged = await readFile(log, 'utf8').catch(() => '');
    await stop();
    throw new Error(`PostgreSQL in ${programs} did not start. ${(cause as Error).message}\n${logged}`, { cause });
  }
}

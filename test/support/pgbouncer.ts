// A real PgBouncer in transaction mode, in front of one database:
//
//   const bouncer = await startPgBouncer(database.url, { default_pool_size: 1 });  // any pgbouncer.ini settings
//   pgDriver({ connectionString: bouncer.url });
//   await bouncer.stop();
//
// Only the URL's own user can log in. The program is the machine's, or else Debian's, installed on first use.
import { spawn, spawnSync } from 'node:child_process';
import { chownSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { LOOPBACK, onFreePort } from '../../infra/local/listen.ts';
import { serverAccount } from '../../infra/local/postgres/programs.ts';
import { aptInstall, cachePath, succeeds } from './install.ts';

export interface PgBouncer {
  url: string;
  stop(): Promise<void>;
}

interface Program {
  path: string;
  env: NodeJS.ProcessEnv;
}

// Stops PgBouncer when its input closes, which also happens when the test process is killed.
const SUPERVISOR = `exec 3<&0; "$1" "$2/pgbouncer.ini" & pid=$!
  (read _ <&3; kill -KILL $pid) >/dev/null 2>&1 & wait $pid; rm -rf "$2"`;

function findProgram(): Program | undefined {
  const unpacked = cachePath('pgbouncer');
  const libraries = ['x86_64', 'aarch64'].map((cpu) => `${unpacked}/usr/lib/${cpu}-linux-gnu`).join(delimiter);
  const folders = [...(process.env.PATH ?? '').split(delimiter).filter(Boolean), '/usr/sbin', '/usr/local/sbin'];
  const programs = [
    ...folders.map((folder) => ({ path: join(folder, 'pgbouncer'), env: process.env })),
    { path: `${unpacked}/usr/sbin/pgbouncer`, env: { ...process.env, LD_LIBRARY_PATH: libraries } },
  ];
  return programs.find(({ path, env }) => spawnSync(path, ['--version'], { ...serverAccount(), env }).status === 0);
}

/** Unpacks Debian's package and the two libraries that a machine may lack. It needs no root. */
function unpackDebianPackage(into: string): boolean {
  const { stdout } = spawnSync('apt-cache', ['depends', 'pgbouncer'], { encoding: 'utf8' });
  const libraries = stdout?.match(/\blib(event|c-ares|cares)\S*/g) ?? [];
  const folder = mkdtempSync(`${into}-`);
  try {
    if (!succeeds('apt-get', ['download', 'pgbouncer', ...libraries], folder)) return false;
    if (!readdirSync(folder).every((file) => succeeds('dpkg', ['-x', file, 'root'], folder))) return false;
    renameSync(join(folder, 'root'), into);
  } catch (error) {
    // Another run was quicker.
    if ((error as NodeJS.ErrnoException).code !== 'ENOTEMPTY') throw error;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
  return true;
}

function requireProgram(): Program {
  const install = () => aptInstall('pgbouncer') || unpackDebianPackage(cachePath('pgbouncer'));
  const program = findProgram() ?? (install() && findProgram());
  if (program) return program;
  throw new Error(
    'The tests need PgBouncer, and could not find or install it. Run `sudo apt-get install pgbouncer` ' +
      '(Debian, Ubuntu), `sudo dnf install pgbouncer` (Fedora) or `brew install pgbouncer` (macOS).',
  );
}

function writeConfiguration(target: URL, settings: Record<string, string | number>): string {
  const folder = mkdtempSync(join(tmpdir(), 'serverless-tx-pgbouncer-'));
  const all = {
    listen_addr: LOOPBACK,
    unix_socket_dir: '',
    auth_type: 'scram-sha-256',
    auth_file: join(folder, 'users'),
    pool_mode: 'transaction',
    max_client_conn: 500,
    log_connections: 0,
    log_disconnections: 0,
    ...settings,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}`);
  const databases = `* = host=${target.hostname} port=${target.port}`;
  writeFileSync(join(folder, 'pgbouncer.ini'), ['[databases]', databases, '[pgbouncer]', ...lines, ''].join('\n'));
  writeFileSync(all.auth_file, `"${decodeURIComponent(target.username)}" "${decodeURIComponent(target.password)}"\n`);
  const account = serverAccount();
  if (account)
    for (const name of ['.', ...readdirSync(folder)]) chownSync(join(folder, name), account.uid, account.gid);
  return folder;
}

export async function startPgBouncer(url: string, settings: Record<string, string | number> = {}): Promise<PgBouncer> {
  const { path, env } = requireProgram();
  let stop = async () => {};
  const port = await onFreePort(async (listen_port) => {
    const folder = writeConfiguration(new URL(url), { ...settings, listen_port });
    const options = { ...serverAccount(), env, cwd: tmpdir(), detached: true };
    const child = spawn('/bin/sh', ['-c', SUPERVISOR, 'supervisor', path, folder], options);
    const exited = new Promise((resolve) => child.once('exit', resolve));
    stop = async () => {
      child.stdin.end();
      await exited;
    };
    await new Promise<void>((resolve, reject) => {
      let log = '';
      child.stderr.on('data', (chunk) => {
        if (log.includes('process up')) return;
        log += chunk;
        if (log.includes('process up')) resolve();
      });
      child.once('error', reject).once('exit', () => reject(new Error(`PgBouncer did not start:\n${log}`)));
    });
  });
  return { url: Object.assign(new URL(url), { host: `${LOOPBACK}:${port}` }).href, stop };
}

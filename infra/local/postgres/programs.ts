import { execFile, execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';

export interface Account {
  uid: number;
  gid: number;
}

const NOBODY: Account = { uid: 65_534, gid: 65_534 };

/** PostgreSQL refuses to run as root, so root lends its programs to `nobody`. Anyone else runs them as themselves. */
export function serverAccount(): Account | undefined {
  if (process.getuid?.() !== 0) return undefined;
  try {
    const id = (flag: string): number => Number(execFileSync('id', [flag, 'nobody'], { stdio: 'pipe' }));
    return { uid: id('-u'), gid: id('-g') };
  } catch {
    return NOBODY;
  }
}

/** The environment of a server program: the user's `PG*` variables could redirect it to their own data. */
export function serverEnvironment(): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !name.startsWith('PG'));
  return { ...Object.fromEntries(kept), LC_ALL: 'C' };
}

export async function runProgram(folder: string, program: string, args: string[]): Promise<void> {
  const options = { ...serverAccount(), cwd: tmpdir(), env: serverEnvironment() };
  await promisify(execFile)(join(folder, program), args, options);
}

/** Packages that keep several versions apart leave them off the PATH. Newest first. */
function versionedFolders(parent: string, name: RegExp): string[] {
  try {
    const versions = readdirSync(parent).filter((entry) => name.test(entry));
    return versions
      .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))
      .map((entry) => join(parent, entry, 'bin'));
  } catch {
    return [];
  }
}

export function usualFolders(): string[] {
  return [
    ...(process.env.PATH ?? '').split(delimiter).filter(Boolean),
    ...versionedFolders('/usr/lib/postgresql', /^\d+$/),
    ...versionedFolders('/usr', /^pgsql-\d+$/),
    ...versionedFolders('/opt/homebrew/opt', /^postgresql/),
    ...versionedFolders('/usr/local/opt', /^postgresql/),
    ...versionedFolders('/Applications/Postgres.app/Contents/Versions', /^\d+$/),
    '/usr/local/pgsql/bin',
  ];
}

/** The first folder with a whole PostgreSQL server that the server's account can run. */
export async function findPrograms(folders: string[] = usualFolders()): Promise<string | undefined> {
  for (const folder of folders) {
    if (!['initdb', 'pg_ctl', 'postgres'].every((program) => existsSync(join(folder, program)))) continue;
    try {
      await runProgram(folder, 'postgres', ['--version']);
      return folder;
    } catch {
      // Out of the account's reach (under /root, say), or broken.
    }
  }
  return undefined;
}

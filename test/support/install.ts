// What the harness needs in order to install a missing server program.
import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A path in the repository's ignored `.cache` folder. */
export function cachePath(name: string): string {
  const cache = fileURLToPath(new URL('../../.cache', import.meta.url));
  mkdirSync(cache, { recursive: true });
  return join(cache, name);
}

/** Runs a command with its output on standard error, and says whether it exists and succeeded. */
export function succeeds(command: string, args: string[], cwd?: string): boolean {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  return spawnSync(command, args, { cwd, env, stdio: ['ignore', 2, 2] }).status === 0;
}

/** Installs a Debian package, which only root can do. */
export function aptInstall(name: string): boolean {
  if (process.getuid?.() !== 0) return false;
  const install = () => succeeds('apt-get', ['install', '-y', '--no-install-recommends', name]);
  return install() || (succeeds('apt-get', ['update']) && install());
}

// Installs a folder's npm dependencies (the root's by default) unless they already match its lockfile.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = resolve(fileURLToPath(new URL('..', import.meta.url)), process.argv[2] ?? '.');
const stamp = join(folder, 'node_modules', '.lockfile-digest');
const digest = () =>
  createHash('sha256')
    .update(readFileSync(join(folder, 'package-lock.json')))
    .digest('hex');

if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== digest()) {
  console.error('Installing npm dependencies...');
  // Standard output stays clean: callers such as `cdk synth` print data there.
  const { status } = spawnSync('npm install --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error', {
    cwd: folder,
    shell: true,
    stdio: ['ignore', 2, 2],
  });
  if (status !== 0) process.exit(status ?? 1);
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  writeFileSync(stamp, digest());
}

import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { LocalStackEnv } from '../types.ts';

const LOOPBACK_IN_URL = /^(\w+:\/\/(?:[^/]*@)?)(?:127\.0\.0\.1|localhost|\[::1\])(?=:\d)/;

/** Writes the file that `sam --env-vars` reads. `Parameters` applies to every function that declares the variable. */
export async function writeSamEnv(file: string, env: LocalStackEnv): Promise<void> {
  const inContainer = Object.entries(env).map(([name, value]) => [
    name,
    value.replace(LOOPBACK_IN_URL, '$1host.docker.internal'),
  ]);
  await mkdir(dirname(file), { recursive: true });
  await writeFile(file, `${JSON.stringify({ Parameters: Object.fromEntries(inContainer) }, null, 2)}\n`, {
    mode: 0o600,
  });
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ROOT } from '../infra/cdk/assembly.ts';

/** Runs a command in the repository to its end. */
export async function runCommand(command, args, env = {}) {
  const child = spawn(command, args, { cwd: ROOT, env: { ...process.env, ...env } });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      output += chunk;
    });
  }
  const [code] = await once(child, 'close');
  return { code, output };
}

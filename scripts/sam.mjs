// Runs `sam local <arguments>` on the sample: synthesizes it, and keeps a migrated local stack up while SAM runs.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const ASSEMBLY = '.aws-sam/cdk.out';
const ENV_FILE = '.aws-sam/env.json';
// On Linux a container cannot reach the machine's loopback.
const host = process.env.SAM_STACK_HOST || (process.platform === 'linux' ? '0.0.0.0' : '127.0.0.1');
const env = { ...process.env, AWS_EC2_METADATA_DISABLED: 'true' };

async function node(...args) {
  const child = spawn(process.execPath, args, { env, stdio: 'inherit' });
  // Ctrl-C reaches the child by itself. This process stays until the child has cleaned up.
  process.removeAllListeners('SIGINT').on('SIGINT', () => {});
  process.removeAllListeners('SIGTERM').on('SIGTERM', () => child.kill());
  const [code] = await once(child, 'exit');
  if (code !== 0) process.exit(code ?? 1);
}

await node('scripts/install.mjs');
await node(
  ...['node_modules/aws-cdk/bin/cdk', 'synth', '--quiet', '--output', ASSEMBLY],
  // Any name brings in the Neon functions: locally they never read the secret.
  ...['--context', 'neonSecret=local', '--context', `architecture=${process.arch}`],
);
await node(
  ...['--import', 'tsx', 'infra/local/cli/main.ts', 'dev', '--host', host, '--sam-env', ENV_FILE],
  ...['--migrate', 'node --import tsx handlers/local/migrate.ts --seed'],
  ...['--', 'sam', 'local', ...process.argv.slice(2)],
  ...['--template', `${ASSEMBLY}/Ledger.template.json`, '--env-vars', ENV_FILE],
  ...['--add-host', 'host.docker.internal:host-gateway'],
);

// Reads the target from flags, and from nothing else.
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';

export const USAGE = `Name the database to test, in one of these ways:
  npm run test:account -- --cluster-arn ARN --secret-arn ARN --database NAME
  npm run test:account -- --neon CONNECTION_STRING
  npm run test:account -- --neon-file FILE_THAT_HOLDS_IT
Add --endpoint http://127.0.0.1:PORT for a local stack, and the names of test files to run only those.
DATABASE_URL, DB_CLUSTER_ARN and the like are never read.`;

export interface DataApiTarget {
  driver: 'data-api';
  resourceArn: string;
  secretArn: string;
  database: string;
  endpoint?: string | undefined;
  credentials?: { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
}

export interface NeonTarget {
  driver: 'neon';
  connectionString: string;
  endpoint?: string | undefined;
}

export type Target = DataApiTarget | NeonTarget;

/** What the command hands to the test run. */
export interface Run {
  target: Target;
  /** Every schema of this run starts with it. */
  prefix: string;
}

export const RUN_VARIABLE = 'SERVERLESS_TX_ACCOUNT_RUN';

const FLAGS = ['cluster-arn', 'secret-arn', 'database', 'neon', 'neon-file', 'endpoint'] as const;
const parsed = (text: string): URL | undefined => (URL.canParse(text) ? new URL(text) : undefined);

function localEndpoint(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  const url = parsed(text);
  if (url?.protocol === 'http:' && ['127.0.0.1', 'localhost', '[::1]'].includes(url.hostname)) return url.origin;
  throw new Error('--endpoint is for a local stack, and must look like http://127.0.0.1:PORT.');
}

function neonTarget(connectionString: string, endpoint: string | undefined): NeonTarget {
  const url = parsed(connectionString);
  if (!url || !/^postgres(ql)?:$/.test(url.protocol) || !url.username || !url.password || url.pathname.length < 2) {
    throw new Error('The connection string must look like postgresql://user:password@host/database.');
  }
  // The password would go to this host.
  if (!endpoint && !url.hostname.endsWith('.neon.tech')) throw new Error('The host must end in .neon.tech.');
  return { driver: 'neon', connectionString, endpoint };
}

export function readArguments(args: string[]): { target: Target; files: string[] } {
  const options = Object.fromEntries(FLAGS.map((flag) => [flag, { type: 'string', multiple: true } as const]));
  const { values, positionals: files } = parseArgs({ args, options, allowPositionals: true });
  if (files.some((file) => !/^\w[\w./-]*$/.test(file)))
    throw new Error("An argument is no flag and no test file's name.");
  const [resourceArn, secretArn, database, neon, neonFile, local] = FLAGS.map((flag) => {
    const [value, second] = values[flag] ?? [];
    if (second !== undefined) throw new Error(`--${flag} is given twice.`);
    if (value?.trim() === '') throw new Error(`--${flag} is empty.`);
    return value;
  });
  const endpoint = localEndpoint(local);
  const named = [resourceArn ?? secretArn ?? database, neon, neonFile].filter(Boolean).length;
  if (named !== 1) throw new Error(named === 0 ? 'No target is named.' : 'More than one target is named.');
  const connectionString = neonFile ? readFileSync(neonFile, 'utf8').trim() : neon;
  if (connectionString !== undefined) return { target: neonTarget(connectionString, endpoint), files };

  if (!resourceArn || !secretArn || !database)
    throw new Error('Aurora needs --cluster-arn, --secret-arn and --database.');
  if (!/^arn:[\w-]+:rds:[\w-]+:\d{12}:cluster:./.test(resourceArn))
    throw new Error("--cluster-arn is no cluster's ARN.");
  if (!/^arn:[\w-]+:secretsmanager:/.test(secretArn)) throw new Error("--secret-arn is no secret's ARN.");
  return { target: { driver: 'data-api', resourceArn, secretArn, database, endpoint }, files };
}

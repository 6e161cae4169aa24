import type { Faults } from './faults/types.ts';
import type { Limits } from './limits.ts';

export interface LocalStackOptions {
  /** An existing PostgreSQL database to serve. By default a temporary one is made, and removed by `stop`. */
  databaseUrl?: string;
  /** Where the endpoints listen: `127.0.0.1` by default. */
  host?: string;
  /** By default, any free port. */
  port?: number;
  /** @internal Lowers limits, so that a test need not wait three minutes or send 64 MB. */
  limits?: Partial<Limits>;
}

/** The variables that point the drivers and the AWS SDK at a local stack. */
export type LocalStackEnv = {
  DB_CLUSTER_ARN: string;
  DB_SECRET_ARN: string;
  DB_NAME: string;
  DB_ENDPOINT: string;
  DATABASE_URL: string;
  NEON_ENDPOINT: string;
  AWS_ENDPOINT_URL_RDS_DATA: string;
  AWS_ENDPOINT_URL_SECRETS_MANAGER: string;
  AWS_REGION: string;
  AWS_DEFAULT_REGION: string;
  AWS_ACCESS_KEY_ID: string;
  AWS_SECRET_ACCESS_KEY: string;
  AWS_EC2_METADATA_DISABLED: string;
};

export interface LocalStack {
  /** The database itself, as its owner, for any PostgreSQL client. */
  readonly databaseUrl: string;
  /** The variables for the database's owner, with dummy AWS credentials. */
  readonly env: LocalStackEnv;
  /** What `dataApiDriver` takes. */
  readonly dataApi: { endpoint: string; resourceArn: string; secretArn: string; database: string };
  /** What `neonDriver` takes. */
  readonly neon: { endpoint: string; connectionString: string };
  readonly faults: Faults;
  /** The same variables as `env`, for a login that owns nothing, so that row-level security binds it. */
  appEnv(): Promise<LocalStackEnv>;
  /** Rolls back what is open, and removes what the stack made. It may be called again. */
  stop(): Promise<void>;
  /**
   * @internal Stores a secret and gives its ARN. `id` is a new name, or the name or ARN of a secret to replace.
   * One with a `username` and a `password` works as the Data API's `secretArn`.
   */
  addSecret(value: string | Record<string, unknown>, id?: string): string;
}

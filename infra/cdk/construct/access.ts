import { Grant } from 'aws-cdk-lib/aws-iam';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import type { IDatabaseCluster } from 'aws-cdk-lib/aws-rds';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';

/** One login to one database. */
export interface Access {
  readonly cluster: IDatabaseCluster;
  readonly secret: ISecret;
  readonly databaseName: string;
}

const DATA_API_ACTIONS = [
  'rds-data:BatchExecuteStatement',
  'rds-data:BeginTransaction',
  'rds-data:CommitTransaction',
  'rds-data:ExecuteStatement',
  'rds-data:RollbackTransaction',
];

const given = new WeakMap<LambdaFunction, Map<string, Access>>();

/** Grants the Data API and the secret, and declares the variables that `dataApiDriver` reads. */
export function giveAccess(fn: LambdaFunction, access: Access, envPrefix = ''): void {
  const byPrefix = given.get(fn) ?? new Map<string, Access>();
  if ((byPrefix.get(envPrefix) ?? access) !== access) {
    throw new Error(
      `${fn.node.path} already has ${envPrefix}DB_ variables for another database. ` +
        'Connect it with another envPrefix; for migrations, use one function for each database.',
    );
  }
  given.set(fn, byPrefix.set(envPrefix, access));

  // CDK's own grantDataApiAccess would hand over the owner's secret too.
  Grant.addToPrincipal({ grantee: fn, actions: DATA_API_ACTIONS, resourceArns: [access.cluster.clusterArn] });
  grantSecret(fn, access.secret);
  fn.addEnvironment(`${envPrefix}DB_CLUSTER_ARN`, access.cluster.clusterArn);
  fn.addEnvironment(`${envPrefix}DB_SECRET_ARN`, access.secret.secretArn);
  fn.addEnvironment(`${envPrefix}DB_NAME`, access.databaseName);
  // Empty means the real service. SAM overrides only the variables that a template declares.
  fn.addEnvironment(`${envPrefix}DB_ENDPOINT`, '');
}

/** Lets a function read a secret's value, and nothing else about it. */
export function grantSecret(fn: LambdaFunction, secret: ISecret): void {
  Grant.addToPrincipal({ grantee: fn, actions: ['secretsmanager:GetSecretValue'], resourceArns: [secret.secretArn] });
  if (!secret.encryptionKey) return;
  // On the role, not the key: CDK's own grant does nothing for an imported key.
  Grant.addToPrincipal({
    grantee: fn,
    actions: ['kms:Decrypt'],
    resourceArns: [secret.encryptionKey.keyArn],
    conditions: { StringEquals: { 'kms:ViaService': `secretsmanager.${secret.env.region}.amazonaws.com` } },
  });
}

import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { CfnResource, Duration, RemovalPolicy } from 'aws-cdk-lib';
import { Architecture, Code, Function as LambdaFunction, Runtime, RuntimeFamily } from 'aws-cdk-lib/aws-lambda';
import { LogGroup, RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import { Trigger } from 'aws-cdk-lib/triggers';
import type { Construct } from 'constructs';
import { type Access, giveAccess, grantSecret } from './access.ts';

/**
 * Adds what runs during a deploy: wake the cluster and make the login, then migrate. The login comes first so that a
 * migration can name it in a policy or take a privilege from it. Returns the last step, if there is any.
 */
export function addDeploySteps(
  scope: Construct,
  owner: Access,
  login: ISecret | undefined,
  migrations: LambdaFunction | undefined,
): Trigger | undefined {
  if (!login && !migrations) return undefined;
  if (migrations) giveAccess(migrations, owner);

  const prepare = addStep(scope, 'Prepare', createPrepareFunction(scope, owner, login), owner.cluster, {
    ClusterArn: owner.cluster.clusterArn,
    LoginArn: login?.secretArn,
    // So the cluster is awake whenever the migrations start, whatever client they use.
    MigrationsVersion: migrations?.currentVersion.functionArn,
  });
  return migrations ? addStep(scope, 'Migrate', migrations, prepare, {}) : prepare;
}

/** A step runs when its function changes, and when any value of `rerunOn` does. */
function addStep(
  scope: Construct,
  id: string,
  handler: LambdaFunction,
  after: Construct,
  rerunOn: Record<string, string | undefined>,
): Trigger {
  // Past its timeout a trigger invokes the function again, beside the first run. No function outlasts 15 minutes.
  const trigger = new Trigger(scope, id, { handler, executeAfter: [after], timeout: Duration.minutes(15) });
  const resource = trigger.node.findAll().find(CfnResource.isCfnResource);
  for (const [name, value] of Object.entries(rerunOn)) if (value) resource?.addPropertyOverride(name, value);
  return trigger;
}

function createPrepareFunction(scope: Construct, owner: Access, login: ISecret | undefined): LambdaFunction {
  // The function ships as it is written, so an app needs no bundler. The path holds from source and from dist/.
  const packageRoot = dirname(createRequire(import.meta.url).resolve('serverless-tx/package.json'));
  const fn = new LambdaFunction(scope, 'PrepareFunction', {
    description: "Wakes the cluster and makes the application's login during a deploy",
    code: Code.fromAsset(join(packageRoot, 'infra/cdk/construct/prepare-function')),
    handler: 'index.handler',
    runtime: new Runtime('nodejs24.x', RuntimeFamily.NODEJS),
    architecture: Architecture.ARM_64,
    memorySize: 256,
    timeout: Duration.minutes(10),
    logGroup: new LogGroup(scope, 'PrepareLogs', {
      retention: RetentionDays.ONE_MONTH,
      removalPolicy: RemovalPolicy.DESTROY,
    }),
  });
  giveAccess(fn, owner);
  if (login) {
    grantSecret(fn, login);
    fn.addEnvironment('LOGIN_SECRET_ARN', login.secretArn);
  }
  return fn;
}

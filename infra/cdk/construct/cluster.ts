import { Duration, RemovalPolicy } from 'aws-cdk-lib';
import { SubnetType, Vpc } from 'aws-cdk-lib/aws-ec2';
import {
  AuroraPostgresEngineVersion,
  ClusterInstance,
  DatabaseCluster,
  DatabaseClusterEngine,
  type DatabaseClusterProps,
} from 'aws-cdk-lib/aws-rds';
import type { Construct } from 'constructs';

// Spelled out, because the oldest aws-cdk-lib that we support has no constant for it.
const ENGINE_VERSION = AuroraPostgresEngineVersion.of('17.7', '17', { s3Import: true, s3Export: true });

/** Makes an encrypted Aurora Serverless v2 cluster that pauses when idle and has no route to the internet. */
export function createCluster(
  scope: Construct,
  databaseName: string,
  props: Partial<DatabaseClusterProps> = {},
): DatabaseCluster {
  // An override that is undefined must not erase a default such as encryption.
  const overrides: Partial<DatabaseClusterProps> = Object.fromEntries(
    Object.entries(props).filter(([, value]) => value !== undefined),
  );
  const vpc = overrides.vpc ?? createVpc(scope);
  const pauses = (overrides.serverlessV2MinCapacity ?? 0) === 0;

  return new DatabaseCluster(scope, 'Cluster', {
    engine: DatabaseClusterEngine.auroraPostgres({ version: ENGINE_VERSION }),
    writer: ClusterInstance.serverlessV2('Writer', { publiclyAccessible: false }),
    serverlessV2MinCapacity: 0,
    // Naming the delay makes CDK refuse an engine that is too old to pause.
    serverlessV2AutoPauseDuration: pauses ? Duration.minutes(5) : undefined,
    storageEncrypted: true,
    removalPolicy: RemovalPolicy.SNAPSHOT,
    vpc,
    vpcSubnets: vpc.isolatedSubnets.length > 0 ? { subnetType: SubnetType.PRIVATE_ISOLATED } : undefined,
    ...overrides,
    enableDataApi: true,
    defaultDatabaseName: databaseName,
  });
}

function createVpc(scope: Construct): Vpc {
  return new Vpc(scope, 'Vpc', {
    maxAzs: 2,
    natGateways: 0,
    subnetConfiguration: [{ name: 'Database', subnetType: SubnetType.PRIVATE_ISOLATED }],
    // Nothing uses the default security group, and emptying it costs a custom resource.
    restrictDefaultSecurityGroup: false,
  });
}

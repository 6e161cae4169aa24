import { Validations } from 'aws-cdk-lib';
import type { Construct } from 'constructs';

/** The findings of cdk-nag's AWS Solutions pack that the sample accepts. Any other fails the synth. */
const REASONS = {
  'IAM4[Policy::arn:<AWS::Partition>:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole]':
    'This managed policy only lets a function write logs.',
  L1: 'The functions are pinned to Node 24, the release that they are tested on.',
  RDS6: 'Nothing opens a socket to the cluster. The Data API is authorized by IAM, and logs in with a secret.',
  RDS10: 'cdk destroy must remove a sample whole.',
  SMG4: 'Rotation needs a function in the VPC and a billed endpoint for it. No client can reach the port.',
  VPC7: 'The VPC has no gateway and holds only the cluster, so there is no traffic to log.',
};

export function acknowledgeFindings(scope: Construct): void {
  for (const [rule, reason] of Object.entries(REASONS)) {
    Validations.of(scope).acknowledge({ id: `AwsSolutions::AwsSolutions-${rule}`, reason });
  }
}

import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';

/** Reads Neon's connection string from the secret that NEON_SECRET_ID names. Locally, DATABASE_URL takes its place. */
export async function neonConnectionString(): Promise<string> {
  const { NEON_SECRET_ID: SecretId, DATABASE_URL } = process.env;
  if (DATABASE_URL) return DATABASE_URL;
  if (!SecretId) throw new Error('Set DATABASE_URL or NEON_SECRET_ID.');
  const { SecretString } = await new SecretsManagerClient().send(new GetSecretValueCommand({ SecretId }));
  if (!SecretString?.startsWith('postgres')) {
    throw new Error(`The secret ${SecretId} must hold a postgresql:// connection string, as plain text.`);
  }
  return SecretString.trim();
}

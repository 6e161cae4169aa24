// @ts-check
// Runs in Lambda as it is, on the AWS SDK that the runtime provides. Hence JavaScript, and no other import.
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { inTransaction } from './data-api.mjs';
import { ensureLogin } from './login.mjs';

/**
 * Waits until the cluster answers, then makes or updates the login that LOGIN_SECRET_ARN describes, if it is set.
 * @param {unknown} _event
 * @param {{ getRemainingTimeInMillis(): number }} context
 * @returns {Promise<void>}
 */
export async function handler(_event, context) {
  const giveUpAt = Date.now() + context.getRemainingTimeInMillis() * 0.9;
  await inTransaction(giveUpAt, async (execute) => {
    const { LOGIN_SECRET_ARN: SecretId } = process.env;
    if (!SecretId) return;
    const { SecretString = '' } = await new SecretsManagerClient().send(new GetSecretValueCommand({ SecretId }));
    await ensureLogin(execute, parseLogin(SecretString));
  });
}

/**
 * @param {string} secret
 * @returns {{ username: string, password: string }}
 */
function parseLogin(secret) {
  try {
    const { username, password } = JSON.parse(secret);
    if (typeof username === 'string' && typeof password === 'string') return { username, password };
  } catch {
    // The parser's message would quote the secret.
  }
  throw new Error("The login's secret must be JSON with a username and a password.");
}

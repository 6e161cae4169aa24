import { startLocalStack } from 'serverless-tx/local';
import { serve } from './serve.ts';

serve({
  async start(databaseUrl: string) {
    const { dataApi, neon } = await startLocalStack({ databaseUrl });
    return { databaseUrl, dataApi, neon };
  },
});

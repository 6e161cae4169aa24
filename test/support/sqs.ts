// A loopback stand-in for one SQS FIFO queue. It takes SendMessage from the real SDK, and gives Lambda's records.
import { createHash, randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { close, listen } from '../../infra/local/listen.ts';

export async function startQueue() {
  const server = createServer(async (request, response) => {
    const { QueueUrl, MessageBody, MessageGroupId, MessageDeduplicationId } = await json(request);
    const answer = (status: number, body: object) =>
      response.writeHead(status, { 'content-type': 'application/x-amz-json-1.0' }).end(JSON.stringify(body));
    const valid = [MessageGroupId, MessageDeduplicationId].every((id) => /^[!-~]{1,128}$/.test(id ?? ''));
    if (
      queue.refusing ||
      !valid ||
      QueueUrl !== queue.url ||
      request.headers['x-amz-target'] !== 'AmazonSQS.SendMessage'
    ) {
      return answer(400, { __type: 'com.amazonaws.sqs#InvalidParameterValue', message: 'The queue refused it.' });
    }
    const attributes = { MessageGroupId, MessageDeduplicationId, SequenceNumber: String(queue.records.length + 1) };
    const eventSourceARN = 'arn:aws:sqs:us-east-1:123456789012:local.fifo';
    const messageId = randomUUID();
    // Unlike SQS it keeps duplicates, as SQS does too after five minutes.
    queue.records.push({ messageId, body: MessageBody, attributes, eventSource: 'aws:sqs', eventSourceARN });
    return answer(200, { MessageId: messageId, MD5OfMessageBody: createHash('md5').update(MessageBody).digest('hex') });
  });
  const endpoint = `http://127.0.0.1:${await listen(server)}`;
  const queue = {
    endpoint,
    url: `${endpoint}/123456789012/local.fifo`,
    records: [],
    refusing: false,
    stop: () => [server.closeAllConnections(), close(server)][1],
  };
  return queue;
}

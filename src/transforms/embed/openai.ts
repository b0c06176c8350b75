import type { ModelSpec } from '../../job/models';
import type { TransformContext } from '../transform';
import type { Model } from './model';
import { Requests } from './openai-requests';
import { EmbeddingService } from './openai-service';
import { openaiTokenCounter } from './openai-tokens';
import { type CostlyModel, payOnce, probeDimension } from './pay-once';

export function openaiModel(spec: ModelSpec<'openai'>, context: TransformContext): Model {
  const { connections, signal } = context;
  const connection = connections.find(spec.connection, 'openai');
  const service = connections.client(
    JSON.stringify(['openai', connection.name, spec.name, spec.dim]),
    () => new EmbeddingService(connection, spec),
  );

  async function load(): Promise<CostlyModel> {
    const requests = new Requests(service, signal, spec.maxTokens ? await openaiTokenCounter(spec) : undefined);
    return { label: service.label, ask: (texts) => requests.ask(texts) };
  }

  return {
    async plan() {
      service.dim ??= await probeDimension(await load(), spec.dim);
      const { queryPrefix = '', passagePrefix = '' } = spec;
      return { settings: { dim: service.dim, queryPrefix, passagePrefix } };
    },
    open: async ({ dim }, scratch) => payOnce(await load(), dim, scratch, context),
  };
}

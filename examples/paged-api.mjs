// A source for an HTTP API that answers GET ?page=N with `{ pages, items }`. Give it to the plugin:
//   new MilvusPlugin({ ...config, sources: { articles: pagedApi('https://cms.example.com/articles', token) } })
// and name it in a job:
//   source: { type: custom, name: articles, options: { language: en } }
import { TransientError } from 'temporal-milvus';

export function pagedApi(url, token) {
  async function get(page, { options, signal }) {
    const query = new URLSearchParams({ ...options, page });
    const response = await fetch(`${url}?${query}`, { headers: { authorization: `Bearer ${token}` }, signal });
    if (response.status === 429 || response.status >= 500) {
      const retryAfterMs = 1000 * Number(response.headers.get('retry-after')) || undefined;
      throw new TransientError(`The API answered ${response.status}.`, { retryAfterMs });
    }
    if (!response.ok) throw new Error(`The API answered ${response.status}.`);
    return response.json();
  }

  return {
    key: 'id',

    async partitions(context) {
      const { pages } = await get(1, context);
      return Array.from({ length: pages }, (_, index) => index + 1);
    },

    async read(page, context) {
      return (await get(page, context)).items;
    },
  };
}

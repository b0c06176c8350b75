import { copyFile, mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { packSafetensors, type Tensor } from '../../formats/safetensors';

/** A folder in the layout of sentence-transformers, which lists its modules in `modules.json`. */
export class ExportFolder {
  private readonly modules: object[] = [];

  constructor(readonly path: string) {}

  /** Gives the subfolder for the module's files. The first module has the folder itself. */
  addModule(type: string): string {
    const idx = this.modules.length;
    const path = idx === 0 ? '' : `${idx}_${type}`;
    this.modules.push({ idx, name: String(idx), path, type: `sentence_transformers.models.${type}` });
    return path;
  }

  async writeModules(queryPrefix = ''): Promise<void> {
    await this.writeJson('modules.json', this.modules);
    const prompts = queryPrefix ? { prompts: { query: queryPrefix }, default_prompt_name: 'query' } : {};
    await this.writeJson('config_sentence_transformers.json', prompts);
  }

  async writeJson(file: string, value: unknown): Promise<void> {
    await writeFile(await this.placeOf(file), `${JSON.stringify(value, null, 2)}\n`);
  }

  async writeTensors(file: string, tensors: Record<string, Tensor>): Promise<void> {
    await writeFile(await this.placeOf(file), packSafetensors(tensors));
  }

  async copy(from: string, file: string): Promise<void> {
    await copyFile(from, await this.placeOf(file));
  }

  private async placeOf(file: string): Promise<string> {
    const path = join(this.path, file);
    await mkdir(dirname(path), { recursive: true });
    return path;
  }
}

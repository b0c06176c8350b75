# Converts the BERT model in the given folder to model.gguf, which llama.cpp reads.
import json
import sys
from pathlib import Path

import gguf
from safetensors.numpy import load_file

folder = Path(sys.argv[1])
config = json.loads((folder / "config.json").read_text())
vocabulary = (folder / "vocab.txt").read_text(encoding="utf-8").rstrip("\n").split("\n")


def respelt(token):
    """BERT marks the pieces that continue a word, and llama.cpp those that start one."""
    if token.startswith("[") and token.endswith("]"):
        return token
    return token[2:] if token.startswith("##") else "\u2581" + token


writer = gguf.GGUFWriter(folder / "model.gguf", "bert")
writer.add_block_count(config["num_hidden_layers"])
writer.add_context_length(config["max_position_embeddings"])
writer.add_embedding_length(config["hidden_size"])
writer.add_feed_forward_length(config["intermediate_size"])
writer.add_head_count(config["num_attention_heads"])
writer.add_layer_norm_eps(config["layer_norm_eps"])
writer.add_causal_attention(False)
writer.add_pooling_type(gguf.PoolingType.MEAN)

writer.add_tokenizer_model("bert")
writer.add_token_list([respelt(token) for token in vocabulary])
writer.add_token_type_count(config["type_vocab_size"])
writer.add_pad_token_id(vocabulary.index("[PAD]"))
writer.add_unk_token_id(vocabulary.index("[UNK]"))
writer.add_bos_token_id(vocabulary.index("[CLS]"))
writer.add_sep_token_id(vocabulary.index("[SEP]"))
writer.add_mask_token_id(vocabulary.index("[MASK]"))

names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.BERT, config["num_hidden_layers"])
for name, tensor in load_file(folder / "model.safetensors").items():
    if not name.startswith("pooler.") and not name.endswith("position_ids"):
        writer.add_tensor(names.get_name(name, try_suffixes=(".weight", ".bias")), tensor)

writer.write_header_to_file()
writer.write_kv_data_to_file()
writer.write_tensors_to_file()
writer.close()

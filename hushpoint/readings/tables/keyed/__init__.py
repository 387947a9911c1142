"""Lines that name their own values, and so need no header: JSON lines, and `Label: value unit` lines."""

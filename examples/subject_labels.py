"""Learn a class or a number for each person from a table, and predict it for new people.

python examples/subject_labels.py recordings new-people people.csv group classification
python examples/subject_labels.py recordings new-people people.csv age regression
"""

import sys

import ssl_eeg

known, new, table, column, task = sys.argv[1:]
model = ssl_eeg.finetune(
    "builtin:base", known, f"{column}-model", task=task, target=column, target_file=table
)
print(ssl_eeg.predict(model, new, aggregate="subject").to_string(index=False))

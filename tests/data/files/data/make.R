# Writes the first rows of the Holzinger data as R's own writers do. Run it in this folder.
d <- read.csv("../../conformance/data/holzinger.csv")[1:12, ]
write.csv(d, "write_csv.csv")
write.csv2(d, "write_csv2.csv")
write.table(d, "write_table.txt")
write.table(d, "write_table_tabs.txt", sep = "\t", quote = FALSE)
write.table(d, "write_table_commas.txt", dec = ",", row.names = FALSE)
d$school <- haven::labelled(rep(1, 12), c(Pasteur = 1))
d$x1[2:3] <- haven::tagged_na("a", "z")
haven::write_dta(d, "haven.dta")
haven::write_sas(read.csv("../../conformance/data/holzinger.csv")[1:12, c("id", "school", "x1")], "haven.sas7bdat")

(* What Coq proves about ssclass: all definitions, and at the end the five claims.
   Read "The problem" and "The claims" first. Between them stand the three strategies.

   Numbers are natural (nat) or exact rationals (Q). S k is k + 1, and =? and <=? compare naturals.
   seq a n is the n numbers from a on, nth k picks an item, and firstn k keeps the first k items. *)

From Coq Require Export List Arith QArith.
Export ListNotations.

(* The tests are 0, ..., size - 1. Test i costs [cost i], and is 1 with the chance [prob i].
   The score is the number of ones, and each cut is the lowest score of a class. *)
Record instance := { size : nat; cost : nat -> Q; prob : nat -> Q; cuts : list nat }.

(* A decision tree stops, or takes a test and goes on by its outcome. *)
Inductive tree := Stop | Take (i : nat) (if_zero if_one : tree).

Definition member (tests : list nat) (i : nat) : bool := existsb (Nat.eqb i) tests.
Definition without (i : nat) (tests : list nat) := filter (fun j => negb (j =? i)) tests.
(* It gives 0 if no item qualifies, which never happens in an undecided state. *)
Definition first (holds : nat -> bool) (items : list nat) : nat := hd 0%nat (filter holds items).

Section OneInstance.
Variable I : instance.

Definition tests : list nat := seq 0 (size I).
(* This excludes no instance, since the values from the size on are never used. *)
Definition valid : Prop := forall i, 0 <= cost I i /\ 0 <= prob I i <= 1.

(** The problem *)

Definition class (score : nat) : nat := length (filter (fun cut => cut <=? score) (cuts I)).

(* The class is decided when the lowest and the highest possible score share it. *)
Definition decided (untested : list nat) (ones : nat) : bool :=
  class ones =? class (ones + length untested).

(* The tree takes each test at most once on a path, and stops only where the class is decided. *)
Fixpoint decides_from (untested : list nat) (ones : nat) (t : tree) : Prop :=
  match t with
  | Stop => decided untested ones = true
  | Take i if_zero if_one =>
      In i untested
      /\ decides_from (without i untested) ones if_zero
      /\ decides_from (without i untested) (S ones) if_one
  end.
Definition decides (t : tree) : Prop := decides_from tests 0 t.

(* The tests are independent. *)
Fixpoint expected_cost (t : tree) : Q :=
  match t with
  | Stop => 0
  | Take i if_zero if_one =>
      cost I i + (1 - prob I i) * expected_cost if_zero + prob I i * expected_cost if_one
  end.

(** The three sequences: the tests by rising cost / chance, with ties by index.
    A chance of 0 makes that quotient infinite. *)

Definition not_after (chance : nat -> Q) (i j : nat) : bool :=
  if Qeq_bool (chance j) 0 then true
  else if Qeq_bool (chance i) 0 then false
  else Qle_bool (cost I i / chance i) (cost I j / chance j).

Fixpoint insert (chance : nat -> Q) (i : nat) (sorted : list nat) : list nat :=
  match sorted with
  | [] => [i]
  | j :: rest => if not_after chance i j then i :: sorted else j :: insert chance i rest
  end.
Definition sorted_by (chance : nat -> Q) : list nat := fold_right (insert chance) [] tests.

Definition P0 := sorted_by (fun i => 1 - prob I i).
Definition P1 := sorted_by (prob I).
Definition Pc := sorted_by (fun _ => 1).

(** The round robins. Sequence k offers its first untested test. The one that would then have
    spent the least takes it and pays for it, and the earlier sequence wins a tie. *)

Fixpoint round_robin (sequences : list (list nat)) (steps : nat) untested (spent : nat -> Q) :=
  match steps with
  | O => []
  | S steps =>
      let head k := first (member untested) (nth k sequences []) in
      let level k := spent k + cost I (head k) in
      let all := seq 0 (length sequences) in
      let winner := first (fun k => forallb (fun l => Qle_bool (level k) (level l)) all) all in
      let spent_now k := if k =? winner then level k else spent k in
      head winner :: round_robin sequences steps (without (head winner) untested) spent_now
  end.

(* Takes the tests in this order, until the class is decided. *)
Fixpoint follow (order : list nat) (ones : nat) : tree :=
  match order with
  | [] => Stop
  | i :: rest =>
      if decided order ones then Stop else Take i (follow rest ones) (follow rest (S ones))
  end.

Definition rr2 : tree := follow (round_robin [P0; P1] (size I) tests (fun _ => 0)) 0.
Definition rr3 : tree := follow (round_robin [P0; P1; Pc] (size I) tests (fun _ => 0)) 0.

(** The rule thresholds. If the lowest open cut misses k ones, and m tests are left, it takes a test
    that is among the first k of them in P1, and among the first m - k + 1 in P0. *)

Definition move (untested : list nat) (ones : nat) : nat :=
  let m := length untested in
  let k := first (fun k => member (cuts I) (ones + k)) (seq 1 m) in
  let for_ones := firstn k (filter (member untested) P1) in
  let for_zeros := firstn (m - k + 1) (filter (member untested) P0) in
  first (member for_zeros) for_ones.

Fixpoint make_moves (steps : nat) (untested : list nat) (ones : nat) : tree :=
  match steps with
  | O => Stop
  | S steps =>
      let i := move untested ones in
      let go_on := make_moves steps (without i untested) in
      if decided untested ones then Stop else Take i (go_on ones) (go_on (S ones))
  end.

Definition thresholds : tree := make_moves (size I) tests 0.

End OneInstance.

(** The claims *)

(* The strategy decides the class, for at most [ratio] times the cost of any tree that does. *)
Definition within (ratio : Q) (strategy : instance -> tree) : Prop :=
  forall I, valid I ->
    decides I (strategy I)
    /\ forall t, decides I t -> expected_cost I (strategy I) <= ratio * expected_cost I t.

Definition rr2_is_within_2 : Prop := within 2 rr2.
Definition rr3_is_within_3 : Prop := within 3 rr3.
Definition thresholds_is_within_2 : Prop := within 2 thresholds.

(* On some instance, the strategy costs more than [ratio] times a tree that decides the class. *)
Definition exceeds (ratio : Q) (strategy : instance -> tree) : Prop :=
  exists I t, valid I /\ decides I t /\ ratio * expected_cost I t < expected_cost I (strategy I).

Definition rr2_is_no_better : Prop := forall ratio, ratio < 2 -> exceeds ratio rr2.
Definition rr3_is_no_better : Prop := forall ratio, ratio < 3 -> exceeds ratio rr3.
